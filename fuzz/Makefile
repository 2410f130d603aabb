# Checks of the scanner that need more than Python. Run them from the top folder: `make fuzz`, `make emulated`.
# On Debian they need: clang libclang-rt-dev libxml2-dev qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross

PYTHON ?= python
OUT := build/fuzz
CORPUS := $(OUT)/corpus
SCANNER := reactag/kernel/scanner
SOURCES := $(wildcard $(SCANNER)/*.c) fuzz/host.c fuzz/target.c
HEADERS := $(wildcard $(SCANNER)/*.h) fuzz/host.h
FLAGS := -std=c11 -g -Wall -Wextra -Wno-unused-parameter -I$(SCANNER)
FUZZ_SECONDS ?= 300
RUN := $(OUT)/fuzzer -dict=fuzz/xml.dict -max_len=2000 -artifact_prefix=$(OUT)/ -verbosity=0 -print_final_stats=1

.PHONY: fuzz seeded emulated

# Fuzzes with coverage guidance and sanitizers, then runs all that it found through the whole reader.
fuzz: $(OUT)/fuzzer $(CORPUS)
	$(RUN) -max_total_time=$(FUZZ_SECONDS) $(CORPUS)
	$(PYTHON) -m fuzz.corpus check $(CORPUS)

# A short run from a fixed seed.
seeded: $(OUT)/fuzzer
	rm -rf $(OUT)/seeded
	$(PYTHON) -m fuzz.corpus seed $(OUT)/seeded
	$(RUN) -seed=1 -runs=10000 $(OUT)/seeded

# NEON must give the events that this processor gives, and the package must run on a processor without AVX2.
emulated: $(OUT)/replay $(OUT)/replay-arm $(CORPUS)
	@$(OUT)/replay $(CORPUS)/* > $(OUT)/here.txt
	@qemu-aarch64 $(OUT)/replay-arm $(CORPUS)/* > $(OUT)/arm.txt
	cmp $(OUT)/here.txt $(OUT)/arm.txt
	qemu-x86_64 -cpu Nehalem "$$(command -v $(PYTHON))" -m reactag test pipelines/books.yaml

$(CORPUS):
	$(PYTHON) -m fuzz.corpus seed $@

$(OUT)/fuzzer: $(SOURCES) fuzz/libxml2.c $(HEADERS)
	mkdir -p $(OUT)
	clang $(FLAGS) -O2 -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -fno-sanitize-coverage=trace-cmp \
		$(SOURCES) fuzz/libxml2.c $$(xml2-config --cflags --libs) -o $@

$(OUT)/replay: COMPILER := $(CC)
$(OUT)/replay-arm: COMPILER := aarch64-linux-gnu-gcc -static
$(OUT)/replay $(OUT)/replay-arm: $(SOURCES) fuzz/replay.c $(HEADERS)
	mkdir -p $(OUT)
	$(COMPILER) $(FLAGS) -O3 -DWITHOUT_LIBXML2 $(SOURCES) fuzz/replay.c -o $@
