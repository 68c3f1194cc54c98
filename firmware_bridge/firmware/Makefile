# make BOARD=host|mps2_an386 APP="examples/plant.c ..." OUT=FILE [FLAGS=-DLOCKSTEP=1]
BOARD ?= host
APP ?= examples/plant.c
OUT ?= firmware.elf

COMPILE_host := $(CC)
COMPILE_mps2_an386 := arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard \
	-mfpu=fpv4-sp-d16 -nostartfiles --specs=nano.specs -T boards/mps2_an386.ld \
	-ffunction-sections -fdata-sections -Wl,--gc-sections
WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Werror
SOURCES := lfc_frame.c lfc_rig.c lfc_client.c boards/$(BOARD).c

.PHONY: firmware
firmware:
	$(COMPILE_$(BOARD)) -std=c99 -O2 $(WARNINGS) $(FLAGS) -I. $(SOURCES) $(APP) -o "$(OUT)" -lm
