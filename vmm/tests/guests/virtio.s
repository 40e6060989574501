# The least virtio-blk driver: one queue, and one request at a time.
.set BAR, 0x80000000
.set TABLE, 0x10000
.set AVAILABLE, 0x11000
.set USED, 0x12000
.set HEADER, 0x13000
.set STATUS, 0x13010
.set DATA, 0x14000

.macro start_disk device, function
    pci \device, \function, 0x20
    mov eax, BAR
    out dx, eax
    pci \device, \function, 0x04
    mov ax, 6
    out dx, ax
    mov byte ptr [BAR + 20], 3
    mov dword ptr [BAR + 8], 1
    mov dword ptr [BAR + 12], 1
    mov byte ptr [BAR + 20], 11
    mov word ptr [BAR + 24], 8
    mov dword ptr [BAR + 32], TABLE
    mov dword ptr [BAR + 40], AVAILABLE
    mov dword ptr [BAR + 48], USED
    mov word ptr [BAR + 28], 1
    mov byte ptr [BAR + 20], 15
.endm

.macro descriptor index, address, length, flags
    mov dword ptr [TABLE + 16 * \index], \address
    mov dword ptr [TABLE + 16 * \index + 8], \length
    mov dword ptr [TABLE + 16 * \index + 12], \flags + ((\index + 1) << 16)
.endm

# Reads or writes one sector, and prints the status and the first byte of the buffer.
.macro transfer writes, sector
    request \writes, \sector, 512, (3-2*\writes)
.endm

# The same for any type of request, with a buffer of this length and with these flags.
.macro request type, sector, length, flags
    mov dword ptr [HEADER], \type
    mov dword ptr [HEADER + 8], \sector
    descriptor 0, HEADER, 16, 1
    descriptor 1, DATA, \length, \flags
    descriptor 2, STATUS, 1, 2
    inc word ptr [AVAILABLE + 2]
    mov word ptr [BAR + 0x3000], 0
    mov ax, [AVAILABLE + 2]
.Lwait\@:
    cmp ax, [USED + 2]
    jne .Lwait\@
    dump STATUS, 1
    dump DATA, 1
.endm
