! S: may a store be overwritten by one that came before it?
!
! Core 1 sees the flag and then stores to x, but x=2 says that core 0's earlier
! store landed last. Under pso the flag can overtake that store.
!@ exists x=2 /\ 1:%o0=1

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     2, %l0
        st      %l0, [x]
        mov     1, %l0
        st      %l0, [y]                ! the flag

P1:
        ld      [y], %o0
        mov     1, %l0
        st      %l0, [x]
