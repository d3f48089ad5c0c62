/* Builds JSON with json-c. Keys are string constants. Exits if memory runs out. */
#pragma once

#include "advice/decision.h"

#include <json-c/json.h>

struct json_object *json_new(void);
struct json_object *json_add_object(struct json_object *object, const char *key);
struct json_object *json_add_array(struct json_object *object, const char *key);
struct json_object *json_append_object(struct json_object *array);

/* UNLIMITED and NULL become null. */
void json_add_number(struct json_object *object, const char *key, uint64_t value);
void json_append_number(struct json_object *array, uint64_t value);
void json_add_text(struct json_object *object, const char *key, const char *text);
void json_add_flag(struct json_object *object, const char *key, bool flag);
void json_add_percent(struct json_object *object, const char *key, uint64_t hundredths);

void json_add_decision(struct json_object *object, const struct gca_decision *decision);

/* Prints the object and frees it: indented on a terminal if `may_indent`, else on one line. */
void json_print(struct json_object *object, bool may_indent);
