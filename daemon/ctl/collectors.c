/* Prints the collector table, for people, shell completion, the tests and the benchmarks. */
#include "ctl/collectors.h"

#include "collectors/table.h"
#include "ctl/arguments.h"
#include "ctl/json.h"
#include "heap/features.h"

#include <stdio.h>

static const char usage[] =
    "Usage: gcadvisorctl collectors [--json]\n"
    "\n"
    "Lists the collectors that --collector and GCADVISOR_COLLECTOR take, with their options.\n"
    "Lines that are not indented hold only names. Needs no daemon.\n";

static void print_refusals(const struct gca_family *family)
{
    for (const struct gca_feature_refusal *row = family->refusals; row && row->features; row++) {
        printf("    %s lacks", row->who);
        for (uint64_t left = row->features; left; left &= left - 1)
            printf(" %s%s", gca_feature_name(left), left & (left - 1) ? " and" : "");
        putchar('\n');
    }
}

static void print_text(void)
{
    const struct gca_family *family;

    puts("auto\n"
         "    " GCA_AUTO_REPLACEMENT
         " for a libgc program where that is safe, and otherwise as default\n"
         "\n"
         "libgc default\n"
         "    the program's own libgc, or for a client of heap.h " GCA_DEFAULT_COLLECTOR "\n"
         "    options of every collector: " GCA_COMMON_OPTIONS);
    for (size_t i = 0; (family = gca_family_at(i)); i++) {
        const char *separator = "";

        putchar('\n');
        for (const struct gca_preset *preset = family->presets; preset->text; preset++)
            if (preset->flags & GCA_PRESET_LISTED) {
                printf("%s%s", separator, preset->text);
                separator = " ";
            }
        printf("\n    %s%s\n    forms: %s\n", family->summary,
               family->can_replace_libgc ? "; can replace libgc" : "", family->forms);
        if (family->options)
            printf("    options: %s\n", family->options);
        print_refusals(family);
    }
}

static void add_refusals(struct json_object *array, const struct gca_family *family)
{
    for (const struct gca_feature_refusal *row = family->refusals; row && row->features; row++)
        for (uint64_t left = row->features; left; left &= left - 1) {
            struct json_object *object = json_append_object(array);

            json_add_text(object, "collectors", row->who);
            json_add_text(object, "feature", gca_feature_name(left));
            json_add_text(object, "reason", row->reason);
        }
}

static void add_presets(struct json_object *array)
{
    const struct gca_preset *preset;

    for (size_t i = 0; (preset = gca_preset_at(i)); i++) {
        struct json_object *object = json_append_object(array);
        struct gca_choice choice;
        bool valid = gca_choose_collector("", preset->text, &choice) == 0;

        json_add_text(object, "collector", preset->text);
        json_add_text(object, "family", valid ? choice.family->name : NULL);
        json_add_flag(object, "listed", preset->flags & GCA_PRESET_LISTED);
        json_add_flag(object, "tuned", preset->tune_order);
        json_add_flag(object, "benchmarked", preset->flags & GCA_PRESET_BENCHMARKED);
    }
}

static void print_json(void)
{
    struct json_object *root = json_new();
    const struct gca_family *family;

    json_add_text(root, "default", GCA_DEFAULT_COLLECTOR);
    json_add_text(root, "options", GCA_COMMON_OPTIONS);

    struct json_object *families = json_add_array(root, "families");
    for (size_t i = 0; (family = gca_family_at(i)); i++) {
        struct json_object *object = json_append_object(families);

        json_add_text(object, "name", family->name);
        json_add_text(object, "summary", family->summary);
        json_add_text(object, "forms", family->forms);
        json_add_text(object, "options", family->options);
        json_add_flag(object, "can_replace_libgc", family->can_replace_libgc);
        json_add_flag(object, "uses_profile", family->uses_profile);
        add_refusals(json_add_array(object, "lacks"), family);
    }
    add_presets(json_add_array(root, "presets"));
    json_print(root, true);
}

int command_collectors(int argc, char **argv)
{
    const struct flag flags[] = {JSON_FLAG, {0}};

    parse_command(usage, flags, argc, argv, 0, 0);
    if (common_flags.json)
        print_json();
    else
        print_text();
    return 0;
}
