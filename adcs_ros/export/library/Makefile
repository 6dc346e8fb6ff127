# make              builds ./host, the filter as a program for --software
# make test         runs the self-test on this computer
# make test_m4      runs it on an emulated Cortex-M4F
# make host_m4      builds ./host_m4, which is ./host on that processor
# make cost_m4      builds ./cost_m4, which also counts the instructions and the stack
# make flash_m4     shows the flash that the filter takes there, as text + data

CFLAGS ?= -O2
STRICT = -std=c99 -Wall -Wextra -Wconversion -Wdouble-promotion -pedantic -Isrc
SOURCES = $(wildcard src/*.c)
LIBRARY = $(SOURCES) $(wildcard src/*.h) Makefile

host self_test: %: extras/%.c $(LIBRARY)
	$(CC) $(STRICT) $(CFLAGS) $(LDFLAGS) -o $@ $< $(SOURCES) -lm

test: self_test
	./self_test

# The rest needs arm-none-eabi-gcc with newlib, and qemu-system-arm.

M4_CC = arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
M4_CFLAGS ?= -Os
M4_OBJECTS = $(SOURCES:src/%.c=m4/%.o)
M4_PROGRAM = $(M4_CC) $(STRICT) $(M4_CFLAGS) --specs=rdimon.specs -Wl,--section-start=.vectors=0 \
	extras/cortex_m4/start.c
QEMU = qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -icount shift=6 \
	-semihosting-config enable=on,target=native
# What a flight program calls: the filter, its references, and the loading of a calibration.
FLOWN = adcs_init adcs_find adcs_take adcs_take_raw adcs_take_reference adcs_take_position \
	adcs_step adcs_health adcs_last_sample_body \
	adcs_exported_calibration adcs_load_calibration adcs_calibration_checksum \
	adcs_geodetic_to_itrs adcs_sun_direction adcs_sunlit adcs_magnetic_field

m4/%.o: src/%.c $(wildcard src/*.h) Makefile
	@mkdir -p m4
	$(M4_CC) $(STRICT) $(M4_CFLAGS) -ffunction-sections -fdata-sections -c -o $@ $<

m4/host.elf m4/self_test.elf: m4/%.elf: extras/%.c extras/cortex_m4/start.c $(M4_OBJECTS)
	$(M4_PROGRAM) -o $@ $< $(M4_OBJECTS) -lm

m4/cost.elf: extras/host.c $(wildcard extras/cortex_m4/*.c) $(M4_OBJECTS)
	$(M4_PROGRAM) -Wl,--wrap=adcs_take,--wrap=adcs_take_reference,--wrap=adcs_step -o $@ $< \
	extras/cortex_m4/probe.c $(M4_OBJECTS) -lm

m4/flown.elf: $(M4_OBJECTS)
	$(M4_CC) --specs=nano.specs -nostartfiles -Wl,--gc-sections,-e,adcs_step $(FLOWN:%=-u %) \
	-o $@ $(M4_OBJECTS) -lm

host_m4 cost_m4 self_test_m4: %_m4: m4/%.elf
	printf '#!/bin/sh\ncd "$$(dirname "$$0")" && exec %s\n' '$(QEMU) -kernel $<' > $@
	chmod +x $@

test_m4: self_test_m4
	./self_test_m4

flash_m4: m4/flown.elf
	arm-none-eabi-size $<

clean:
	rm -f host self_test host_m4 cost_m4 self_test_m4 m4/*.o m4/*.elf

.PHONY: test test_m4 flash_m4 clean
