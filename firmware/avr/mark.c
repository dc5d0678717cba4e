// By this `ambc firmware` knows its own files, which it may replace.
#include <avr/pgmspace.h>

const char ambc_mark[] PROGMEM = "gr-ambc tag";
