! The small C library that test programs call. It is linked as runtime.s is.

strcmp:
        mov     -1, %o2
strncmp:
        clr     %o3
1:      cmp     %o3, %o2
        be      %xcc, 2f
         clr    %o4
        ldub    [%o0+%o3], %o4
        ldub    [%o1+%o3], %o5
        sub     %o4, %o5, %o4
        brnz    %o4, 2f
         inc    %o3
        brnz    %o5, 1b
         nop
2:      retl
         mov    %o4, %o0

strcat:
        mov     %o0, %o3
1:      ldub    [%o3], %o2
        brnz,a  %o2, 1b
         inc    %o3
        ba,a    2f
strcpy:
        mov     %o0, %o3
2:      ldub    [%o1], %o2
        stb     %o2, [%o3]
        inc     %o1
        brnz    %o2, 2b
         inc    %o3
        retl
         nop

stpcpy:
1:      ldub    [%o1], %o2
        stb     %o2, [%o0]
        inc     %o1
        brnz,a  %o2, 1b
         inc    %o0
        retl
         nop

strncpy:
        clr     %o3
        mov     1, %o4
1:      cmp     %o3, %o2
        be      %xcc, 3f
         nop
        brnz,a  %o4, 2f
         ldub   [%o1+%o3], %o4
2:      stb     %o4, [%o0+%o3]
        ba      1b
         inc    %o3
3:      retl
         nop

strnlen:
        clr     %o2
1:      cmp     %o2, %o1
        be      %xcc, 2f
         nop
        ldub    [%o0+%o2], %o3
        brnz,a  %o3, 1b
         inc    %o2
2:      retl
         mov    %o2, %o0

strchr:
        and     %o1, 0xff, %o1
1:      ldub    [%o0], %o2
        cmp     %o2, %o1
        be      2f
         nop
        brnz    %o2, 1b
         inc    %o0
        clr     %o0
2:      retl
         nop

strrchr:
        and     %o1, 0xff, %o1
        clr     %o3
1:      ldub    [%o0], %o2
        cmp     %o2, %o1
        move    %icc, %o0, %o3
        brnz    %o2, 1b
         inc    %o0
        retl
         mov    %o3, %o0

memchr:
        and     %o1, 0xff, %o1
1:      brz,a   %o2, 2f
         clr    %o0
        ldub    [%o0], %o3
        dec     %o2
        cmp     %o3, %o1
        bne,a   1b
         inc    %o0
2:      retl
         nop

strdup:
        clr     %o1
1:      ldub    [%o0+%o1], %o2
        brnz    %o2, 1b
         inc    %o1
        allocate %o1, %o3
2:      dec     %o1
        ldub    [%o0+%o1], %o2
        brnz    %o1, 2b
         stb    %o2, [%o3+%o1]
        retl
         mov    %o3, %o0

bzero:
        mov     %o1, %o2
        ba      memset
         clr    %o1

abs:
        signx   %o0
labs:
llabs:
        neg     %o0, %o1
        retl
         movrlz %o0, %o1, %o0

! A number that is out of range wraps. %g1 says whether the result is an int, and %g4 holds the sign.
atoi:
        clr     %o1
        mov     10, %o2
        ba      1f
         mov    32, %g1
atol:
atoll:
        clr     %o1
        mov     10, %o2
strtol:
strtoll:
strtoul:
strtoull:
__isoc23_strtol:
__isoc23_strtoll:
__isoc23_strtoul:
__isoc23_strtoull:
        clr     %g1
1:      mov     %o0, %g5
2:      ldub    [%o0], %o3
        sub     %o3, 9, %o4
        cmp     %o3, 32
        move    %icc, 0, %o4
        cmp     %o4, 5
        blu,a   2b
         inc    %o0
        sub     %o3, 45, %g4
        movrz   %g4, 43, %o3
        cmp     %o3, 43
        be,a    .+8
         inc    %o0
        ldub    [%o0], %o3
        cmp     %o3, 48
        bne     4f
         andn   %o2, 16, %o4
        brnz    %o4, 4f
         nop
        ldub    [%o0+1], %o3
        or      %o3, 32, %o3
        cmp     %o3, 120
        bne,a   4f
         movrz  %o2, 8, %o2
        add     %o0, 1, %g5
        inc     2, %o0
        mov     16, %o2
4:      movrz   %o2, 10, %o2
        clr     %o5
5:      ldub    [%o0], %o3
        sub     %o3, 48, %o4
        cmp     %o4, 10
        blu     6f
         or     %o3, 32, %o3
        sub     %o3, 87, %o4
        cmp     %o3, 97
        movlu   %icc, 99, %o4
6:      cmp     %o4, %o2
        bgeu    7f
         inc    %o0
        mulx    %o5, %o2, %o5
        add     %o5, %o4, %o5
        ba      5b
         mov    %o0, %g5
7:      brnz,a  %o1, .+8
         stx    %g5, [%o1]
        neg     %o5, %o4
        movrz   %g4, %o4, %o5
        sllx    %o5, %g1, %o5
        retl
         srax   %o5, %g1, %o0

! An insertion sort, which swaps 4 bytes at a time if it can.
qsort:
        save    %sp, -176, %sp
        mulx    %i1, %i2, %i1
        add     %i0, %i1, %i1
        mov     %i0, %l0
1:      add     %l0, %i2, %l0
        cmp     %l0, %i1
        bgeu    %xcc, 5f
         mov    %l0, %l1
2:      cmp     %l1, %i0
        be      %xcc, 1b
         sub    %l1, %i2, %l2
        mov     %l2, %o0
        call    %i3
         mov    %l1, %o1
        cmp     %o0, 0
        ble     1b
         or     %i0, %i2, %o1
        btst    3, %o1
        be      4f
         mov    %i2, %o0
3:      dec     %o0
        ldub    [%l1+%o0], %o1
        ldub    [%l2+%o0], %o2
        stb     %o2, [%l1+%o0]
        brnz    %o0, 3b
         stb    %o1, [%l2+%o0]
        ba      2b
         mov    %l2, %l1
4:      dec     4, %o0
        ld      [%l1+%o0], %o1
        ld      [%l2+%o0], %o2
        st      %o2, [%l1+%o0]
        brnz    %o0, 4b
         st     %o1, [%l2+%o0]
        ba      2b
         mov    %l2, %l1
5:      ret
         restore

rand_r:
        ld      [%o0], %o1
        set     1103515245, %o2
        mulx    %o1, %o2, %o1
        set     12345, %o2
        add     %o1, %o2, %o1
        st      %o1, [%o0]
        retl
         srl    %o1, 1, %o0
