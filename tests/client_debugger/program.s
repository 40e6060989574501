# A client to debug, for either mode: AX, BX and their kin are its full-width registers.
.intel_syntax noprefix
.text
.globl _start
_start: mov BP, AX
    mov ebx, 5
again:  call twice
back:   dec ebx
    jnz again
flags:  PUSHF
    POPF
    mov edi, offset buffer
    mov ecx, 8
fill:   rep stosb
filled: mov ecx, 3
    call down
landed: mov eax, offset array
    mov edi, eax
ask:    call BP
asked:  mov esi, 0x77
crash:  ud2
last:   ret

twice:  push BX
    call once
more:   call once
    pop BX
    ret
once:   inc edx
    ret

down:   dec ecx
    jz bottom
deeper: call down
bottom: ret

spin:   cli
1:  inc edx
    test ebx, ebx
    jnz 1b
    ret

.data
array:  CELL name, 0, 1, 0
name:   .asciz "milliseconds"
buffer: .space 8
