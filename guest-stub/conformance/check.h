/*
 * The conformance client: it checks each service of IEEE 1275's clause 6.3.2 from inside the guest.
 * docs/testing.md says how to run it.
 */

#include "prom.h"

#define QUOTE(text) #text
#define LINE(number) QUOTE(number)
#define CHECK(claim) check(claim, "FAILED " __FILE__ ":" LINE(__LINE__) ": " #claim "\n")

#define PAGE 4096
#define WIDE (sizeof(prom_cell) == 8)
#ifdef __powerpc__
#define POWERPC 1
#define FROM_BIG_ENDIAN(number) (number)
#else
#define POWERPC 0
#define FROM_BIG_ENDIAN(number) __builtin_bswap64(number)
#endif
/* The firmware's first address, on PowerPC. */
#define FIRMWARE ((uintptr_t)prom_handler & -PAGE)
/* An address that leads nowhere: on a PC, in the first page. */
#define NOWHERE (POWERPC ? 0x70000000 : 0)
/* What the disk holds at a position. */
#define ON_DISK(position) ((char)((position) % 251))

void check(int holds, const char *complaint);
int same(const char *left, const char *right);
int length_of(const char *text);
/* Whether these bytes are the disk's, from `position` on. It samples them, to be quick. */
int from_disk(const char *bytes, int position, int count);
/* Interprets a command, and gives its one result. */
prom_cell forth(const char *command);

void check_tree(void);
void check_devices(void);
void check_memory(void);
void check_forth(void);
void check_callbacks(void);
void check_bad_calls(void);
void check_paging(void);
void check_pseries(void);
