! Peterson's lock, which store buffers break.
!
! Each core raises its flag and offers the turn to the other; the last to offer
! waits. Inside, it adds 1 to count with a plain load and store, so count=1
! means that the lock failed. Under tso both cores can read the other's flag
! while their own stores are still buffered.
!@ forall count=2

        .data
flag0:  .word 0
flag1:  .word 0
turn:   .word 0
count:  .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [flag0]            ! announce that I want to enter
        st      %l0, [turn]             ! let the rival go first
spin0:
        ld      [flag1], %l1
        brz     %l1, enter0             ! no rival, so go in
         nop
        ld      [turn], %l2
        cmp     %l2, 1
        be      spin0                   ! wait out the rival's turn
         nop
enter0:
        ld      [count], %l3            ! the critical section
        inc     %l3
        st      %l3, [count]
        retl
         st     %g0, [flag0]            ! delay slot: lower my flag

P1:
        mov     1, %l0
        st      %l0, [flag1]
        st      %g0, [turn]
spin1:
        ld      [flag0], %l1
        brz     %l1, enter1
         nop
        ld      [turn], %l2
        cmp     %l2, 0
        be      spin1
         nop
enter1:
        ld      [count], %l3
        inc     %l3
        st      %l3, [count]
        retl
         st     %g0, [flag1]
