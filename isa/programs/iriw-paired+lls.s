! Independent reads, fenced, each reader beside a writer.
!
! The fences keep the loads in order, so only a store that reaches some cores
! before others can give this outcome. Under tree, cores 0 and 1 share a buffer,
! as do 2 and 3, and each reader sees its neighbour's store early.
!@ exists 1:%o0=1 /\ 1:%o1=0 /\ 3:%o0=1 /\ 3:%o1=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]

P1:
        ld      [x], %o0
        membar  #LoadLoad
        ld      [y], %o1

P2:
        mov     1, %l0
        st      %l0, [y]

P3:
        ld      [y], %o0
        membar  #LoadLoad
        ld      [x], %o1
