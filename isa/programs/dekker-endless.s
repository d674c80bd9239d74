! Dekker's lock, taken and released for ever. It needs fences under every model but sc.
!@ endless
!@ cores worker(flag0, flag1, 0) worker(flag1, flag0, 1)
!@ exclusive critical

        .data
flag0:  .word 0
flag1:  .word 0
turn:   .word 0

        .text
worker: mov     1, %l0                  ! %o0 is my flag, %o1 my rival's, and %o2 my number
want:   st      %l0, [%o0]
check:  ld      [%o1], %l1
        brz     %l1, critical           ! no rival, so go in
         nop
        ld      [turn], %l1
        cmp     %l1, %o2
        be      check                   ! it is my turn, so insist
         nop
        st      %g0, [%o0]              ! step back until it is
yield:  ld      [turn], %l1
        cmp     %l1, %o2
        bne     yield
         nop
        ba,a    want
critical:
        xor     %o2, 1, %l1
        st      %l1, [turn]
        st      %g0, [%o0]
        ba,a    want
