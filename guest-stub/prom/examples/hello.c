/* A client that greets, and shows its boot arguments. docs/clients.md says how to build it. */

#include "prom.h"

static void start(const char *chained, size_t length)
{
    char arguments[256] = "";

    (void)chained;
    (void)length;
    prom_getprop(prom_finddevice("/chosen"), "bootargs", arguments, sizeof arguments - 1);
    prom_puts(sizeof(prom_cell) == 4 ? "Hello from a 32-bit" : "Hello from a 64-bit");
    prom_puts(" C client\nArguments: ");
    prom_puts(arguments);
    prom_puts("\n");
}

PROM_ENTRY(start)
