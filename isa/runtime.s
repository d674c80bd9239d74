! The built-in runtime. Each paragraph is linked on its own, if the program uses one of its labels
! and does not define it. A paragraph may use the labels of later ones. Routines have no barriers.
! Those that open no window use only %o0 to %o5, %g1, %g4 and %g5.

! Fresh blocks are zero and never reused. An address holds its block's size in words, from bit 32.
malloc:
        retl
         allocate %o0, %o0

! A product that could overflow is far past the largest block, so it need not be exact.
calloc:
        brz     %o0, 1f
         mulx   %o0, %o1, %o2
        brz     %o1, 1f
         or     %o0, %o1, %o3
        srlx    %o3, 32, %o3
        movrnz  %o3, -1, %o2
1:      retl
         allocate %o2, %o0

! Wastes 16 bytes at a time until the next block is aligned.
aligned_alloc:
memalign:
        dec     %o0
1:      allocate 16, %o2
        add     %o2, 16, %o2
        and     %o2, %o0, %o2
        brnz    %o2, 1b
         nop
        retl
         allocate %o1, %o0

! Marks every word of the block as freed. Any later access finds the mark, and faults.
free:
        brz     %o0, 2f
         srlx   %o0, 32, %o1
        sub     %o1, 1, %o2
        srlx    %o2, 15, %o2
        and     %o0, 15, %o3
        or      %o2, %o3, %o2
        brnz    %o2, 3f
         nop
        setx    0xdeadf4eed0b10c55, %o3, %o2
1:      stx.allocator %o2, [%o0]
        dec     %o1
        brnz    %o1, 1b
         inc    8, %o0
2:      retl
         nop
3:      badfree

! Always moves the block, and frees the old one word by word.
realloc:
        allocate %o1, %o4
        brz     %o0, 3f
         srlx   %o0, 32, %o1
        sub     %o1, 1, %o2
        srlx    %o2, 15, %o2
        and     %o0, 15, %o3
        or      %o2, %o3, %o2
        brnz    %o2, 4f
         srlx   %o4, 32, %o5
        setx    0xdeadf4eed0b10c55, %o3, %o2
        mov     %o4, %g1
1:      brlez   %o5, 2f
         dec    %o5
        ldx.allocator [%o0], %o3
        stx.allocator %o3, [%g1]
        inc     8, %g1
2:      stx.allocator %o2, [%o0]
        dec     %o1
        brnz    %o1, 1b
         inc    8, %o0
3:      retl
         mov    %o4, %o0
4:      badfree

! Copies 8 or 4 bytes at a time where both sides are aligned, and backwards if they overlap so.
memcpy:
memmove:
        sub     %o0, %o1, %o3
        cmp     %o3, %o2
        blu     %xcc, 5f
         or     %o0, %o1, %o4
        and     %o4, 7, %o5
        brnz    %o5, 2f
         clr    %o3
1:      cmp     %o2, 8
        blu     %xcc, 2f
         nop
        ldx     [%o1+%o3], %o5
        stx     %o5, [%o0+%o3]
        dec     8, %o2
        ba      1b
         inc    8, %o3
2:      and     %o4, 3, %o5
        brnz    %o5, 3f
         cmp    %o2, 4
        blu     %xcc, 3f
         nop
        ld      [%o1+%o3], %o5
        st      %o5, [%o0+%o3]
        dec     4, %o2
        ba      2b
         inc    4, %o3
3:      brz     %o2, 4f
         dec    %o2
        ldub    [%o1+%o3], %o5
        stb     %o5, [%o0+%o3]
        ba      3b
         inc    %o3
4:      retl
         nop
5:      or      %o4, %o2, %o4
        btst    7, %o4
        be      7f
         btst   3, %o4
        be      8f
         nop
6:      dec     %o2
        ldub    [%o1+%o2], %o5
        brnz    %o2, 6b
         stb    %o5, [%o0+%o2]
        ba,a    4b
7:      dec     8, %o2
        ldx     [%o1+%o2], %o5
        brnz    %o2, 7b
         stx    %o5, [%o0+%o2]
        ba,a    4b
8:      dec     4, %o2
        ld      [%o1+%o2], %o5
        brnz    %o2, 8b
         st     %o5, [%o0+%o2]
        ba,a    4b

! Each step stores the most bytes that the address and the length allow.
memset:
        setx    0x0101010101010101, %o3, %o4
        and     %o1, 0xff, %o1
        mulx    %o1, %o4, %o1
        mov     %o0, %o3
1:      brz     %o2, 5f
         and    %o3, 7, %o4
        brnz    %o4, 2f
         cmp    %o2, 8
        blu     %xcc, 2f
         mov    8, %o5
        ba      4f
         stx    %o1, [%o3]
2:      and     %o3, 3, %o4
        brnz    %o4, 3f
         cmp    %o2, 4
        blu     %xcc, 3f
         mov    4, %o5
        ba      4f
         st     %o1, [%o3]
3:      stb     %o1, [%o3]
        mov     1, %o5
4:      sub     %o2, %o5, %o2
        ba      1b
         add    %o3, %o5, %o3
5:      retl
         nop

memcmp:
bcmp:
        clr     %o3
1:      cmp     %o3, %o2
        be      %xcc, 2f
         clr    %o4
        ldub    [%o0+%o3], %o4
        ldub    [%o1+%o3], %o5
        sub     %o4, %o5, %o4
        brz     %o4, 1b
         inc    %o3
2:      retl
         mov    %o4, %o0

strlen:
        mov     %o0, %o1
1:      ldub    [%o1], %o2
        brnz,a  %o2, 1b
         inc    %o1
        retl
         sub    %o1, %o0, %o0

sched_yield:
thrd_yield:
        retl
         clr    %o0

! The buffer holds the caller's stack pointer and return address. Its registers are on its stack
! by the time that longjmp needs them.
setjmp:
_setjmp:
sigsetjmp:
__sigsetjmp:
        stx     %sp, [%o0]
        stx     %o7, [%o0+8]
        retl
         clr    %o0

longjmp:
_longjmp:
siglongjmp:
__longjmp_chk:
        save    %sp, -176, %sp
        save
        call    __spill_windows
         nop
        restore
        ldx     [%i0], %fp
        ldx     [%i0+8], %i7
        save    %fp, 0, %o0
        call    __fill_window
         nop
        restore
        sra     %i1, 0, %i1
        movrz   %i1, 1, %i1
        ret
         restore %i1, 0, %o0

! The spill handler: moves each caller's window to the 16 words at its %sp. It is called from a
! scratch window and opens another, so the last two windows in the file are not callers'.
__spill_windows:
        save    %o7, 0, %o7
1:      canrestore %o0
        dec     2, %o0
        brz     %o0, 2f
         nop
        takewindow
        .irp    n, 0, 1, 2, 3, 4, 5, 6, 7
        stx     %l\n, [%sp+2047+8*\n]
        .endr
        .irp    n, 0, 1, 2, 3, 4, 5, 6, 7
        stx     %i\n, [%sp+2047+64+8*\n]
        .endr
        ba,a    1b
2:      retl
         restore

! The fill handler: reloads the caller's window from the frame at %o0, unless the window is in the
! file or there is no caller. It is called from a scratch window.
__fill_window:
        canrestore %o1
        dec     %o1
        movrnz  %o1, 0, %o0
        brnz    %o0, 1f
         nop
        retl
         nop
1:      save    %o7, 0, %o7
        mov     %i0, %o0
        .irp    n, 0, 1, 2, 3, 4, 5, 6, 7
        ldx     [%o0+2047+8*\n], %l\n
        .endr
        .irp    n, 0, 1, 2, 3, 4, 5, 6, 7
        ldx     [%o0+2047+64+8*\n], %i\n
        .endr
        putwindow
        retl
         restore

! Compilers read the stack protector's guard at [%g7+40].
        .section .rodata
        .align  8
__thread_block:
        .skip   40
__stack_chk_guard:
        .xword  0x5ca1ab1e0ddba100

__popcountsi2:
        clruw   %o0
__popcountdi2:
        retl
         popc   %o0, %o0

__paritysi2:
        clruw   %o0
__paritydi2:
        popc    %o0, %o0
        retl
         and    %o0, 1, %o0

! Sets the bits below the lowest set bit, and counts them.
__ctzsi2:
__ctzdi2:
        sub     %o0, 1, %o1
        andn    %o1, %o0, %o1
        retl
         popc   %o1, %o0

ffs:
__ffssi2:
        clruw   %o0
ffsl:
ffsll:
__ffsdi2:
        sub     %o0, 1, %o1
        xor     %o1, %o0, %o1
        popc    %o1, %o1
        retl
         movrnz %o0, %o1, %o0

! Sets the bits below the highest set bit, and counts the rest.
__clrsbsi2:
        sra     %o0, 31, %o1
        xor     %o0, %o1, %o0
        ba      1f
         mov    33, %o2
__clrsbdi2:
        srax    %o0, 63, %o1
        xor     %o0, %o1, %o0
        ba      2f
         mov    1, %o2
__clzsi2:
        mov     32, %o2
1:      ba      2f
         clruw  %o0
__clzdi2:
        clr     %o2
2:      .irp    distance, 1, 2, 4, 8, 16, 32
        srlx    %o0, \distance, %o1
        or      %o0, %o1, %o0
        .endr
        not     %o0
        popc    %o0, %o0
        retl
         sub    %o0, %o2, %o0

__bswapsi2:
        sllx    %o0, 32, %o0
        ba      1f
         mov    32, %o4
__bswapdi2:
        clr     %o4
1:      mov     8, %o2
2:      and     %o0, 0xff, %o3
        sllx    %o1, 8, %o1
        or      %o1, %o3, %o1
        dec     %o2
        brnz    %o2, 2b
         srlx   %o0, 8, %o0
        sllx    %o1, %o4, %o1
        retl
         srax   %o1, %o4, %o0

! A 128-bit number is a pair of registers, high half first.
__multi3:
        mulx    %o0, %o3, %o0
        mulx    %o1, %o2, %o2
        add     %o0, %o2, %o0
        srlx    %o1, 32, %o4
        srlx    %o3, 32, %o5
        mulx    %o4, %o5, %o2
        add     %o0, %o2, %o0
        umul    %o1, %o3, %g1
        umul    %o4, %o3, %o4
        umul    %o1, %o5, %o5
        srlx    %g1, 32, %g1
        add     %o4, %g1, %o4
        srlx    %o4, 32, %o2
        add     %o0, %o2, %o0
        clruw   %o4
        add     %o4, %o5, %o4
        srlx    %o4, 32, %o2
        add     %o0, %o2, %o0
        retl
         mulx   %o1, %o3, %o1

__ashlti3:
        btst    64, %o2
        bne     1f
         sllx   %o1, %o2, %o3
        not     %o2, %o4
        srlx    %o1, 1, %o1
        srlx    %o1, %o4, %o1
        sllx    %o0, %o2, %o0
        or      %o0, %o1, %o0
        retl
         mov    %o3, %o1
1:      mov     %o3, %o0
        retl
         clr    %o1

! %o3 is the high half shifted, and %o5 what fills it.
__lshrti3:
        srlx    %o0, %o2, %o3
        ba      1f
         clr    %o5
__ashrti3:
        srax    %o0, %o2, %o3
        srax    %o0, 63, %o5
1:      btst    64, %o2
        bne     2f
         not    %o2, %o4
        sllx    %o0, 1, %o0
        sllx    %o0, %o4, %o0
        srlx    %o1, %o2, %o1
        or      %o0, %o1, %o1
        retl
         mov    %o3, %o0
2:      mov     %o3, %o1
        retl
         mov    %o5, %o0

! Long division of magnitudes: the quotient grows in %o0:%o1 and the remainder in %o4:%o5.
! In %g4, bit 0 asks for the remainder and bit 1 for the result to be negated.
__udivti3:
        ba      3f
         clr    %g4
__umodti3:
        ba      3f
         mov    1, %g4
__divti3:
        xor     %o0, %o2, %g1
        ba      1f
         clr    %g4
__modti3:
        mov     %o0, %g1
        mov     1, %g4
1:      brlz,a  %g1, .+8
         bset   2, %g4
        brgez   %o0, 2f
         nop
        neg     %o1
        not     %o0
        brz,a   %o1, 2f
         inc    %o0
2:      brgez   %o2, 3f
         nop
        neg     %o3
        not     %o2
        brz,a   %o3, 3f
         inc    %o2
3:      or      %o2, %o3, %g1
        udivx   %g0, %g1, %o4           ! faults on a zero divisor
        clr     %o5
        mov     128, %g1
4:      sllx    %o4, 1, %o4
        srlx    %o5, 63, %g5
        or      %o4, %g5, %o4
        sllx    %o5, 1, %o5
        srlx    %o0, 63, %g5
        or      %o5, %g5, %o5
        sllx    %o0, 1, %o0
        srlx    %o1, 63, %g5
        or      %o0, %g5, %o0
        cmp     %o4, %o2
        blu     %xcc, 6f
         sllx   %o1, 1, %o1
        bgu     %xcc, 5f
         cmp    %o5, %o3
        blu     %xcc, 6f
         nop
5:      blu,a   %xcc, .+8
         dec    %o4
        sub     %o4, %o2, %o4
        sub     %o5, %o3, %o5
        inc     %o1
6:      dec     %g1
        brnz    %g1, 4b
         btst   1, %g4
        movne   %icc, %o4, %o0
        movne   %icc, %o5, %o1
        btst    2, %g4
        be      7f
         nop
        neg     %o1
        not     %o0
        brz,a   %o1, 7f
         inc    %o0
7:      retl
         nop
