! Output, for programs with `main`. Each routine is read after the first paragraph of threads.s.
! A character is printed by a load from __characters, which changes no state and shows in a trace.
! Every routine formats for a sink: 1 is standard output, 2 is standard error, and any other is a buffer.

        .section .rodata.runtime
        .align  8
stdin:
        .xword  3
stdout:
        .xword  1
stderr:
        .xword  2

! If standard output is observed, each call appends to this text while it holds bit 0 of the size.
        .section .data.runtime, "aw"
        .align  64
__stdout_size:
        .xword  0
__stdout_text:
        .skip   __stdout_limit

fflush:
setvbuf:
setbuf:
setlinebuf:
        return_with 0

! Each entry leaves the sink in %l0, its size in %l1, the format in %l2, and in %l3 how many arguments
! come before those of the format.
__printf_chk:
        save    %sp, -176, %sp
        mov     1, %l0
        mov     %i1, %l2
        ba      1f
         mov    2, %l3
printf:
        save    %sp, -176, %sp
        mov     1, %l0
        mov     %i0, %l2
        ba      1f
         mov    1, %l3
__fprintf_chk:
        save    %sp, -176, %sp
        mov     %i0, %l0
        mov     %i2, %l2
        ba      1f
         mov    3, %l3
sprintf:
fprintf:
        save    %sp, -176, %sp
        mov     %i0, %l0
        mov     %i1, %l2
        mov     2, %l3
1:      ba      2f
         mov    -1, %l1
snprintf:
        save    %sp, -176, %sp
        mov     %i0, %l0
        mov     %i1, %l1
        mov     %i2, %l2
        mov     3, %l3
2:      .irp    n, 1, 2, 3, 4, 5
        stx     %i\n, [%fp+2047+128+8*\n]
        .endr
        sllx    %l3, 3, %l3
        add     %fp, 2047+128, %o3
        add     %o3, %l3, %o3
        mov     %l0, %o0
        mov     %l1, %o1
        call    __format
         mov    %l2, %o2
! Stale arguments would tell apart states that behave alike.
        .irp    n, 1, 2, 3, 4, 5
        clrx    [%fp+2047+128+8*\n]
        .endr
        ret
         restore %o0, 0, %o0

vprintf:
        mov     %o1, %o2
        mov     %o0, %o1
        mov     1, %o0
vfprintf:
vsprintf:
        mov     %o2, %o3
        mov     %o1, %o2
        mov     -1, %o1
vsnprintf:
        ba,a    __format

! Each entry leaves a format in %o2, its arguments in %i0 and %i2, and the sink in %o0.
puts:
        save    %sp, -192, %sp
        set     2f, %o2
        ba      1f
         mov    1, %o0
perror:
        save    %sp, -192, %sp
        set     2f, %o2
        ba      1f
         mov    2, %o0
fputs:
        save    %sp, -192, %sp
        set     3f, %o2
        mov     %i1, %o0
1:      stx     %i0, [%fp+2047-8]
        add     %fp, 2047-8, %o3
        call    __format
         mov    -1, %o1
        clrx    [%fp+2047-8]
        ret
         restore %o0, 0, %o0
        .section .rodata.runtime
2:      .asciz  "%s\n"
3:      .asciz  "%s"

putchar:
        mov     1, %o1
fputc:
putc:
        save    %sp, -192, %sp
        and     %i0, 0xff, %i0
        stx     %i0, [%fp+2047-8]
        mov     %i1, %o0
        set     1f, %o2
        add     %fp, 2047-8, %o3
        call    __format
         mov    -1, %o1
        clrx    [%fp+2047-8]
        ret
         restore
        .section .rodata.runtime
1:      .asciz  "%c"

fwrite:
        save    %sp, -192, %sp
        mulx    %i1, %i2, %o0
        stx     %o0, [%fp+2047-16]
        stx     %i0, [%fp+2047-8]
        mov     %i3, %o0
        set     1f, %o2
        add     %fp, 2047-16, %o3
        call    __format
         mov    -1, %o1
        clrx    [%fp+2047-16]
        clrx    [%fp+2047-8]
        ret
         restore %i2, 0, %o0
        .section .rodata.runtime
1:      .asciz  "%.*s"

! Takes a sink, its size, a format and the address of its arguments, and returns the length of the text.
! %i4 counts the characters. For one conversion, %l0 holds the flags, %l1 the width, %l2 the precision,
! %l3 the bits to drop from the argument, %l4 the value, %l5 the base, %l6 the length and %l7 a prefix.
__format:
        .L_left = 1
        .L_zeros = 2
        .L_plus = 4
        .L_space = 8
        .L_alternate = 16
        .L_capitals = 32
        .macro  next
        ldub    [%i2], %o0
        inc     %i2
        .endm
        .macro  on character, label, value=0
        cmp     %o0, \character
        be,a    \label
         mov    \value, %o1
        .endm
        .macro  argument rd
        ldx     [%i3], \rd
        inc     8, %i3
        .endm
        .macro  number rd
        cmp     %o0, 42
        bne     8f
         clr    \rd
        argument \rd
        signx   \rd
        next
        ba,a    9f
8:      sub     %o0, 48, %o1
        cmp     %o1, 10
        bgeu    9f
         mulx   \rd, 10, %o2
        add     %o2, %o1, \rd
        next
        ba,a    8b
9:
        .endm
        .macro  repeat character, count
        mov     \count, %o4
8:      brlez   %o4, 9f
         dec    %o4
        call    .L_put
         mov    \character, %o0
        ba,a    8b
9:
        .endm
        save    %sp, -176, %sp
        clr     %i4
        .ifdef  __stdout_text
        cmp     %i0, 1
        bne     %xcc, .L_text
         mov    1, %i5
        set     __stdout_size, %o0
        awaitx.internal [%o0], %i5, %i5
        srlx    %i5, 1, %i5
        .endif
.L_text:
        next
        brz     %o0, __format_done
         cmp    %o0, 37
        be      .L_flags
         clr    %l0
.L_plain:
        call    .L_put
         nop
        ba,a    .L_text
.L_flag:
        bset    %o1, %l0
.L_flags:
        next
        on      45, .L_flag, .L_left
        on      48, .L_flag, .L_zeros
        on      43, .L_flag, .L_plus
        on      32, .L_flag, .L_space
        on      35, .L_flag, .L_alternate
        number  %l1
        brgez   %l1, 1f
         mov    -1, %l2
        neg     %l1
        bset    .L_left, %l0
1:      cmp     %o0, 46
        bne     .L_size
         mov    32, %l3
        next
        number  %l2
        ba,a    .L_size
.L_short:
        cmp     %l3, 48
        move    %icc, 56, %o1
.L_long:
        mov     %o1, %l3
        next
.L_size:
        clr     %l7
        on      104, .L_short, 48        ! h
        .irp    letter, 108, 106, 122, 116
        on      \letter, .L_long         ! l, j, z and t
        .endr
        on      37, .L_plain
        on      100, .L_signed, 10       ! d
        on      105, .L_signed, 10       ! i
        on      117, .L_unsigned, 10     ! u
        on      111, .L_unsigned, 8      ! o
        on      120, .L_unsigned, 16     ! x
        on      88, .L_upper, 16         ! X
        on      112, .L_pointer, 16      ! p
        on      115, .L_string           ! s
        on      99, .L_character         ! c
        fault.unsupported
.L_character:
        argument %l4
        btst    .L_left, %l0
        bne     1f
         dec    %l1
        repeat  32, %l1
        clr     %l1
1:      call    .L_put
         mov    %l4, %o0
.L_pad:
        repeat  32, %l1
        ba,a    .L_text
.L_string:
        argument %l4
        btst    .L_left, %l0
        bne     3f
         clr    %l6
1:      cmp     %l6, %l1
        bge     %xcc, 2f
         cmp    %l6, %l2
        be      %xcc, 2f
         nop
        ldub    [%l4+%l6], %o0
        brnz,a  %o0, 1b
         inc    %l6
2:      sub     %l1, %l6, %l1
        repeat  32, %l1
        clr     %l1
3:      brz     %l2, .L_pad
         dec    %l2
        ldub    [%l4], %o0
        brz     %o0, .L_pad
         inc    %l4
        call    .L_put
         dec    %l1
        ba,a    3b
.L_signed:
        argument %l4
        sllx    %l4, %l3, %l4
        srax    %l4, %l3, %l4
        btst    .L_space, %l0
        movne   %icc, 32, %l7
        btst    .L_plus, %l0
        movne   %icc, 43, %l7
        movrlz  %l4, 45, %l7
        neg     %l4, %o2
        ba      .L_digits
         movrlz %l4, %o2, %l4
.L_pointer:
        clr     %l3
        ba      .L_unsigned
         bset   .L_alternate, %l0
.L_upper:
        bset    .L_capitals, %l0
.L_unsigned:
        argument %l4
        sllx    %l4, %l3, %l4
        srlx    %l4, %l3, %l4
        brz     %l4, .L_digits
         btst   .L_alternate, %l0
        be      .L_digits
         cmp    %o1, 8
        move    %icc, 48, %l7
        cmp     %o1, 16
        bne     .L_digits
         cmp    %o0, 112
        be,a    1f
         mov    120, %o0
1:      sllx    %o0, 8, %o2
        or      %o2, 48, %l7
! %l3 becomes the power of the base for the first digit, and %l2 the zeros before it.
.L_digits:
        mov     %o1, %l5
        mov     1, %l3
        udivx   %l4, %l5, %o2
        mov     1, %l6
1:      cmp     %l3, %o2
        bgu     %xcc, 2f
         nop
        mulx    %l3, %l5, %l3
        ba      1b
         inc    %l6
2:      or      %l4, %l2, %o2
        movrz   %o2, 0, %l3
        movrz   %o2, 0, %l6
        andn    %l0, .L_zeros, %o2
        movrgez %l2, %o2, %l0
        sub     %l2, %l6, %l2
        movrlz  %l2, 0, %l2
        sub     %l1, %l6, %l1
        sub     %l1, %l2, %l1
        brnz,a  %l7, .+8
         dec    %l1
        srlx    %l7, 8, %o2
        brnz,a  %o2, .+8
         dec    %l1
        btst    .L_left, %l0
        bne     4f
         btst   .L_zeros, %l0
        be      3f
         nop
        mov     %l1, %l2
        clr     %l1
3:      repeat  32, %l1
        clr     %l1
4:      brz     %l7, 5f
         and    %l7, 0xff, %o0
        call    .L_put
         srlx   %l7, 8, %l7
        ba,a    4b
5:      repeat  48, %l2
6:      brz     %l3, .L_pad
         nop
        udivx   %l4, %l3, %o0
        mulx    %o0, %l3, %o1
        sub     %l4, %o1, %l4
        udivx   %l3, %l5, %l3
        mov     87, %o1
        btst    .L_capitals, %l0
        movne   %icc, 55, %o1
        cmp     %o0, 10
        movl    %icc, 48, %o1
        call    .L_put
         add    %o0, %o1, %o0
        ba,a    6b
! Sends %o0 to the sink. It changes only %o0, %o1 and %i4.
.L_put:
        and     %o0, 0xff, %o0
        sub     %i0, 1, %o1
        cmp     %o1, 2
        bleu    %xcc, 1f
         add    %i4, 1, %o1
        cmp     %o1, %i1
        blu,a   %xcc, 2f
         stb    %o0, [%i0+%i4]
        ba,a    2f
1:      set     __characters, %o1
        ldub.output [%o1+%o0], %g0
        .ifdef  __stdout_text
        cmp     %i0, 1
        bne     2f
         add    %i5, %i4, %o1
        cmp     %o1, __stdout_limit
        bgeu    __library_full
         nop
        set     __stdout_text, %g1
        fetchorb.internal [%g1+%o1], %o0
        .endif
2:      retl
         inc    %i4
__format_done:
        .ifdef  __stdout_text
        cmp     %i0, 1
        bne     %xcc, 1f
         add    %i5, %i4, %o0
        sllx    %o0, 1, %o0
        swapx.internal [__stdout_size], %o0
        .endif
1:      sub     %i0, 1, %o0
        cmp     %o0, 2
        bleu    %xcc, 2f
         sub    %i1, 1, %o0
        brz     %i1, 2f
         cmp    %i4, %o0
        movlu   %xcc, %i4, %o0
        clrb    [%i0+%o0]
2:      ret
         restore %i4, 0, %o0
