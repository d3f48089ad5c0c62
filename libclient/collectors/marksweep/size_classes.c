/* Builds the table of size classes. */
#include "collectors/marksweep/size_classes.h"

/* Classes are a word apart up to GCA_WORD_STEPS_END, and ALIGNMENT apart up to this size. */
#define ALIGNED_STEPS_END 256U
#define ALIGNMENT 16U
/* Each larger class is about 1/GROWTH_DIVISOR above the last, which bounds the waste in a cell. */
#define GROWTH_DIVISOR 8

/* libgc rounds large objects up to pages, so it has this size between a third and a half of a
 * frame. Without the same class we would need more memory than libgc for such objects. */
#define THREE_PAGES (12 * 1024)

static uint32_t next_size(uint32_t bytes, uint32_t room)
{
    if (bytes < ALIGNED_STEPS_END)
        return bytes + (bytes < GCA_WORD_STEPS_END ? (uint32_t)GCA_WORD : ALIGNMENT);

    /* Take the largest aligned size of which this many cells fit in a frame. */
    uint32_t cells = (uint32_t)max_u64(room / (bytes + bytes / GROWTH_DIVISOR), 2);
    if (cells == 2 && bytes < THREE_PAGES)
        return THREE_PAGES;
    uint32_t size = room / cells / ALIGNMENT * ALIGNMENT;
    /* A padded frame has no room for two of the largest cells. */
    return size > bytes ? size : (uint32_t)GCA_SMALL_MAX;
}

void gca_classes_init(struct gca_classes *classes, uint64_t padding)
{
    uint8_t size_class = 0;

    classes->bytes[0] = GCA_CELL_MIN;
    for (size_t words = 0; words < COUNT_OF(classes->of_words); words++) {
        if (words * GCA_WORD > classes->bytes[size_class]) {
            classes->bytes[size_class + 1] =
                (uint16_t)next_size(classes->bytes[size_class], (uint32_t)(GCA_FRAME - padding));
            size_class++;
        }
        classes->of_words[words] = size_class;
    }
}
