/* What the PowerPC binding and PAPR add: flat RAM, the mmu, RTAS, and the architecture's options. */

#include "check.h"

#ifdef __powerpc__

static void check_flat_ram(void)
{
    /* Where a PC has its holes, Forth and the client see the same RAM. */
    const prom_cell places[] = {4, 0xA0000, 0xF0000};
    for (int i = 0; i < 3; i++) {
        prom_cell seen = 0;
        *(volatile prom_cell *)places[i] = 0x12345678 + i;
        CHECK(prom_interpret("@", 1, &places[i], 1, &seen) == 0 && seen == 0x12345678 + i);
    }
    CHECK(prom_claim(0xA0000, 0x60000, 0) == 0xA0000);
}

static void check_forths_memory(void)
{
    char *block = (char *)forth("d# 16 alloc-mem dup 41 swap c! dup to load-size");
    prom_cell text[2] = {0, 0};

    CHECK(block[0] == 'A');
    block[15] = 'Z';
    CHECK(forth("load-size f + c@") == 'Z');
    CHECK(prom_getprop(prom_peer(0), "device_type", block, 16) == 5 && same(block, "chrp"));
    CHECK(prom_getprop(prom_peer(0), "device_type", block + 12, 16) == -1);
    CHECK(prom_interpret("load-size d# 16 free-mem", 0, NULL, 0, NULL) == 0);
    CHECK(prom_getprop(prom_peer(0), "device_type", block, 16) == -1);

    /* Forth's own buffers may only be read. */
    CHECK(prom_interpret("\" lent\"", 0, NULL, 2, text) == 0 && ((char *)text[1])[3] == 't');
    CHECK(prom_getprop(prom_peer(0), "device_type", (char *)text[1], 4) == -1);
}

static void check_mmu(void)
{
    prom_ihandle mmu = prom_getint(prom_finddevice("/chosen"), "mmu", 0);
    prom_phandle node = prom_instance_to_package(mmu);
    prom_cell out[5] = {0, 0, 0, 0, 0}, listed = prom_getproplen(node, "translations");

    CHECK(prom_call_method("claim", mmu, PROM_CELLS(0, PAGE, 0x50000), 1, out) == 0);
    CHECK(out[0] == 0x50000);
    CHECK(prom_call_method("claim", mmu, PROM_CELLS(0, PAGE, 0x50000), 1, out) != 0);
    CHECK(prom_call_method("claim", mmu, PROM_CELLS(0x10000, 0x50000), 1, out) == 0);
    CHECK(out[0] % 0x10000 == 0 && prom_claim(out[0], PAGE, 0) == -1);
    CHECK(prom_call_method("map", mmu, PROM_CELLS(-1, PAGE, 0x50000, 0x50000), 0, NULL) == 0);
    CHECK(prom_call_method("map", mmu, PROM_CELLS(-1, PAGE, 0x51000, 0, 0x51000), 0, NULL) == 0);
    CHECK(prom_call_method("map", mmu, PROM_CELLS(-1, PAGE, 0x52000, 0x60010), 0, NULL) != 0);
    CHECK(prom_getprop(node, "translations", out, sizeof out) == listed + (prom_cell)sizeof out);
    CHECK(out[0] == 0x50000 && out[1] == 2 * PAGE && out[2] == 0 && out[3] == 0x50000);
    CHECK(prom_call_method("translate", mmu, PROM_CELLS(0x50123), 4, out) == 0);
    CHECK(out[0] == -1 && out[2] == 0 && out[3] == 0x50123);
    CHECK(prom_call_method("translate", mmu, PROM_CELLS(NOWHERE), 1, out) == 0 && out[0] == 0);
    CHECK(prom_call_method("unmap", mmu, PROM_CELLS(2 * PAGE, 0x50000), 0, NULL) == 0);
    CHECK(prom_getproplen(node, "translations") == listed);
    CHECK(prom_call_method("release", mmu, PROM_CELLS(PAGE, 0x50000), 0, NULL) == 0);
    CHECK(prom_call_method("claim", mmu, PROM_CELLS(0, PAGE, 0x50000), 1, out) == 0);
}

static void check_rtas(void)
{
    static prom_cell set[] = {0, 7, 1, 1994, 10, 28, 13, 14, 15, 0, 9}, get[11] = {0, 0, 8};
    static prom_cell show[] = {0, 1, 1, 0, 9}, unknown[] = {99, 0, 1, 9};
    prom_phandle rtas = prom_finddevice("/rtas");
    prom_cell base = prom_claim(0, prom_getint(rtas, "rtas-size", 0), PAGE), entry = 0;

    CHECK(prom_call_method("instantiate-rtas", prom_open("/rtas"), 1, &base, 1, &entry) == 0);
    prom_cell (*call)(prom_cell *, prom_cell) = (void *)entry;
    set[0] = prom_getint(rtas, "set-time-of-day", 0);
    get[0] = prom_getint(rtas, "get-time-of-day", 0);
    call(set, base);
    call(get, base);
    CHECK(set[10] == 0 && get[3] == 0);
    CHECK(get[4] == 1994 && get[5] == 10 && get[6] == 28 && get[7] == 13 && get[8] == 14);
    set[4] = 13;
    call(set, base);
    call(unknown, base);
    CHECK(set[10] == -3 && unknown[3] == -3 && call((prom_cell *)FIRMWARE, base) == -4);
    show[0] = prom_getint(rtas, "display-character", 0);
    for (const char *text = "Checked RTAS\n"; *text; text++) {
        show[3] = *text;
        call(show, base);
    }
}

static void check_options(void)
{
    /* POWER8 alone; then ISA 2.07 too, and five option vectors of which the last asks for all. */
    static const uint32_t power8[] = {0xFFFF0000, 0x004D0000, 0xFFFFFFFE, 0x0F000001, 0};
    static const uint32_t logical[] = {0xFFFFFFFF, 0x0F000004, 0xFFFFFFFE, 0x0F000001,
                                       0x04000000, 0x00000000, 0x0002FFFF, 0xFF000000};
    const char *method = "ibm,client-architecture-support";
    prom_ihandle root = prom_open("/");
    prom_phandle cpu = prom_finddevice("/cpus/@0");
    prom_cell failed = 9;
    uint8_t fifth[3] = {9, 9, 9};

    CHECK(prom_call_method(method, root, PROM_CELLS((prom_cell)power8), 1, &failed) == 0);
    CHECK(failed == -1 && prom_getint(cpu, "cpu-version", 0) >> 16 == 0x4E);
    CHECK(prom_call_method(method, root, PROM_CELLS((prom_cell)logical), 1, &failed) == 0);
    CHECK(failed == 0 && prom_getint(cpu, "cpu-version", 0) == 0x0F000004);
    CHECK(prom_getprop(prom_finddevice("/chosen"), "ibm,architecture-vec-5", fifth, 3) == 3);
    CHECK(fifth[0] == 1 && fifth[1] == 0 && fifth[2] == 0x80);
    CHECK(prom_call_method(method, root, PROM_CELLS(NOWHERE), 1, &failed) != 0);
}

static void check_time_base(void)
{
    uint32_t per_ms = prom_getint(prom_finddevice("/cpus/@0"), "timebase-frequency", 0) / 1000;
    uint64_t before = __builtin_ppc_get_timebase();
    prom_cell started = prom_milliseconds();

    while (prom_milliseconds() - started < 30)
        continue;
    CHECK(__builtin_ppc_get_timebase() - before >= 29 * per_ms);
    before = __builtin_ppc_get_timebase(), started = prom_milliseconds();
    CHECK(before <= (uint64_t)(started + 1) * per_ms);
}

void check_pseries(void)
{
    check_flat_ram();
    check_forths_memory();
    check_mmu();
    check_rtas();
    check_options();
    check_time_base();
}

#endif
