! Independent reads: may two readers disagree on the order?
!
! Core 2 sees x change first, and core 3 sees y change first. Under tso and pso
! a store reaches all other cores at once and loads stay in order, so the
! readers agree. Under rmo and nsw the loads can swap.
!@ exists 2:%o0=1 /\ 2:%o1=0 /\ 3:%o0=1 /\ 3:%o1=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]

P1:
        mov     1, %l0
        st      %l0, [y]

P2:
        ld      [x], %o0
        ld      [y], %o1

P3:
        ld      [y], %o0
        ld      [x], %o1
