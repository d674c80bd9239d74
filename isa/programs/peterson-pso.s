! Peterson's lock, fenced for pso.
!
! Beside the #StoreLoad of peterson-tso.s, one #StoreStore keeps the flag ahead
! of the turn, and another keeps count ahead of the release.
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
        membar  #StoreStore             ! the flag before the turn
        st      %l0, [turn]             ! let the rival go first
        membar  #StoreLoad              ! be seen before I look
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
        membar  #StoreStore             ! publish count before leaving
        retl
         st     %g0, [flag0]            ! delay slot: lower my flag

P1:
        mov     1, %l0
        st      %l0, [flag1]
        membar  #StoreStore
        st      %g0, [turn]
        membar  #StoreLoad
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
        membar  #StoreStore
        retl
         st     %g0, [flag1]
