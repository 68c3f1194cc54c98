# make [BOARD=mps2_an386|host] [FLAGS=-DLOCKSTEP=1]
BOARD ?= mps2_an386
SIZES := -DLFC_MAX_AREAS=@AREAS@ -DLFC_MAX_COMMANDS=@COMMANDS@

.PHONY: firmware
firmware:
	$(MAKE) -C firmware BOARD=$(BOARD) APP="main.c ../controller.c" OUT=../controller.elf \
		FLAGS="$(SIZES) $(FLAGS)"
