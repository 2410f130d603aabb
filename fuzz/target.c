/* The fuzz target. Every build of the scanner must take the same bytes and make the same events, whole or in
 * pieces, and libxml2 must agree with them. */
#include "host.h"

static void compare(Way way, const Outcome *expected, const char *data, size_t size) {
    Outcome outcome = run_scanner(way, data, size);
    CHECK(outcome.taken == expected->taken && outcome.is_refused == expected->is_refused);
    CHECK(are_equal(&outcome.events, &expected->events) && are_equal(&outcome.transcript, &expected->transcript));
    free_outcome(&outcome);
}

/* A checksum of all the events so far, by which two processors can be compared. */
uint32_t checksum;

static void add_to_checksum(const Bytes *bytes) {
    for (size_t at = 0; at < bytes->size; at++) checksum = checksum * 31 + (uint8_t)bytes->data[at];
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    const char *data = (const char *)bytes;
    size_t count = 0;
    while (scanner_instruction_set(count)) count++;

    for (int is_projected = 0; is_projected <= (size % 4 == 0); is_projected++) {
        Outcome first = run_scanner((Way){0, 0, is_projected}, data, size);
        for (size_t set = 1; set < count; set++) compare((Way){set, 0, is_projected}, &first, data, size);
        compare((Way){size % count, 1 + size / 40 + size % 7 * size / 9, is_projected}, &first, data, size);
#ifndef WITHOUT_LIBXML2
        if (!is_projected) compare_with_libxml2(data, &first);
#endif
        add_to_checksum(&first.events);
        add_to_checksum(&first.transcript);
        free_outcome(&first);
    }
    return 0;
}
