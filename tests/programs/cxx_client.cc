/* A C++ client of heap.h. Prints the sum of a list that it builds under stress. */
#include <gcadvisor/heap.h>

#include <cstdio>
#include <cstdlib>

namespace
{

struct cell {
    cell *next;
    int number;
};

int sum_of_list(gca_thread *thread, const gca_type *type, int count)
{
    gca::handle<cell> list(thread);
    int sum = 0;

    for (int i = 1; i <= count; i++) {
        gca::handle<cell> fresh(thread, gca::allocate<cell>(thread, type));

        gca_collect(thread, GCA_FULL);
        fresh->number = i;
        gca_store(thread, fresh.get(), &fresh->next, list.get());
        list = fresh.get();
    }
    for (const cell *at = list.get(); at; at = at->next)
        sum += at->number;
    return sum;
}

struct alignas(16) vector {
    float lanes[4];
};

/* Whether a heap with these features gives out a vector, and aligns it. */
bool has_aligned_vectors(uint64_t features)
{
    gca_heap_options options = {};
    gca_type_description description = {};
    gca_heap *heap = nullptr;
    gca_thread *thread = nullptr;
    const gca_type *type = nullptr;

    options.size = sizeof(options);
    options.features = features;
    description.size = sizeof(description);
    description.name = "vector";
    description.bytes = sizeof(vector);
    if (gca_heap_create(&options, &heap) || gca_attach(heap, &thread) ||
        gca_define_type(heap, &description, &type))
        std::abort();
    const void *object = gca::allocate<vector>(thread, type);
    if (reinterpret_cast<uintptr_t>(object) % alignof(vector) != 0)
        std::abort();
    gca_heap_destroy(heap);
    return object != nullptr;
}

} // namespace

int main()
{
    const gca_field next = {offsetof(cell, next), "next", "cell", 0};
    const gca_type_description description = {
        sizeof(description), "cell", sizeof(cell), &next, 1, 0, nullptr, 0, 0, nullptr};
    gca_heap *heap = nullptr;
    gca_thread *thread = nullptr;
    const gca_type *type = nullptr;

    if (gca_heap_create(nullptr, &heap) || gca_attach(heap, &thread) ||
        gca_define_type(heap, &description, &type))
        return 1;
    std::printf("%d\n", sum_of_list(thread, type, 100));
    gca_heap_destroy(heap);
    return has_aligned_vectors(GCA_ALIGN_16) && !has_aligned_vectors(0) ? 0 : 1;
}
