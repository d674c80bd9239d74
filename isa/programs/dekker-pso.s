! Dekker's lock, fenced for pso.
!
! The #StoreLoad guards the way in, as in dekker-tso.s. The #StoreStore guards
! the way out: whoever sees the lock free also sees the new count. Under rmo
! that is not enough, since the load of count can run ahead of the loop.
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
check0:
        membar  #StoreLoad              ! be seen before I look
        ld      [flag1], %l1
        brz     %l1, enter0             ! no rival, so go in
         nop
        ld      [turn], %l2
        cmp     %l2, 0
        be      check0                  ! my turn: keep my flag up
         nop
        st      %g0, [flag0]            ! the rival's turn: stand back
wait0:
        ld      [turn], %l2
        cmp     %l2, 0
        bne     wait0
         nop
        ba      check0
         st     %l0, [flag0]            ! delay slot: announce again
enter0:
        ld      [count], %l3            ! the critical section
        add     %l3, 1, %l3
        st      %l3, [count]
        membar  #StoreStore             ! publish count before leaving
        st      %l0, [turn]             ! give the rival the turn
        retl
         st     %g0, [flag0]            ! delay slot: lower my flag

P1:
        mov     1, %l0
        st      %l0, [flag1]
check1:
        membar  #StoreLoad
        ld      [flag0], %l1
        brz     %l1, enter1
         nop
        ld      [turn], %l2
        cmp     %l2, 1
        be      check1
         nop
        st      %g0, [flag1]
wait1:
        ld      [turn], %l2
        cmp     %l2, 1
        bne     wait1
         nop
        ba      check1
         st     %l0, [flag1]
enter1:
        ld      [count], %l3
        add     %l3, 1, %l3
        st      %l3, [count]
        membar  #StoreStore
        st      %g0, [turn]
        retl
         st     %g0, [flag1]
