# What every test guest starts with. EBX keeps the mailbox; macros may change EAX, ECX, EDX and ESI.
.intel_syntax noprefix

.macro out8 port, value
    mov dx, \port
    mov al, \value
    out dx, al
.endm

.macro in8 port
    mov dx, \port
    in al, dx
.endm

.macro power_off
    mov dx, 0x604
    mov ax, 0x2000
    out dx, ax
    jmp .
.endm

# Sends AL to the console.
.macro put
    mov dx, 0x3f8
    out dx, al
.endm

# Sends bytes from memory to the console.
.macro dump address, count
    lea esi, [\address]
    mov ecx, \count
    mov dx, 0x3f8
    rep outsb
.endm

# Sends EAX to the console.
.macro put32
    push eax
    dump esp, 4
    pop eax
.endm

# Waits until a port shows a bit.
.macro await port, bit
.Lwait\@:
    in8 \port
    test al, \bit
    jz .Lwait\@
.endm

# Reads the console into AL.
.macro get
    await 0x3fd, 1
    in8 0x3f8
.endm

# Rings the doorbell for a message, and waits for the reply.
.macro ask bytes:vararg
    mov ecx, 0
    .irp value, \bytes
        mov byte ptr [ebx + ecx + 64], \value
        inc ecx
    .endr
    mov [ebx + 20], ecx
    inc dword ptr [ebx + 12]
    out8 0x5f0, 0
    mov eax, [ebx + 12]
.Lwait\@:
    cmp eax, [ebx + 16]
    jne .Lwait\@
.endm

# Selects a PCI configuration register, and leaves DX at the data port.
.macro pci device, function, register
    mov eax, 0x80000000 + (\device << 11) + (\function << 8) + \register
    mov dx, 0xcf8
    out dx, eax
    mov dx, 0xcfc
.endm

# Programs the PICs with only the given interrupts unmasked. Their vectors start at 0x20.
.macro pics enabled
    out8 0x20, 0x11
    out8 0x21, 0x20
    out8 0x21, 4
    out8 0x21, 1
    out8 0xa0, 0x11
    out8 0xa1, 0x28
    out8 0xa1, 2
    out8 0xa1, 1
    out8 0x21, (~\enabled&0xff)
    out8 0xa1, ((~\enabled>>8)&0xff)
.endm

.globl _start
_start:
    mov esp, 0x90000
