/* Runs the fuzz target where there is no libFuzzer, on the files named and on seeded mutations of each. It prints
 * a checksum of all events, which must be the same on every processor. */
#include "host.h"

enum { MUTATIONS = 20, LARGEST = 1 << 16 };

extern uint32_t checksum;
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

int main(int count, char **paths) {
    static uint8_t data[LARGEST];
    uint64_t random = 1;
    for (int at = 1; at < count; at++) {
        FILE *file = fopen(paths[at], "rb");
        CHECK(file);
        size_t size = fread(data, 1, sizeof data, file);
        fclose(file);
        LLVMFuzzerTestOneInput(data, size);
        for (int round = 0; size && round < MUTATIONS; round++) {
            random = random * 6364136223846793005u + 1442695040888963407u;
            size_t place = (random >> 32) % size;
            uint8_t original = data[place];
            data[place] = (uint8_t)(random >> 24);
            LLVMFuzzerTestOneInput(data, size);
            data[place] = original;
        }
    }
    for (size_t set = 0; scanner_instruction_set(set); set++) fprintf(stderr, "%s ", scanner_instruction_set(set));
    fprintf(stderr, "agree on %d inputs\n", (count - 1) * (MUTATIONS + 1));
    printf("%08x\n", (unsigned)checksum);
    return 0;
}
