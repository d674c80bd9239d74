! R: a store and a load that each seem to run early.
!
! y=2 says that core 1's store came after both of core 0's, and yet its load
! missed x. Under tso the load runs while that store is buffered.
!@ exists y=2 /\ 1:%o0=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]
        mov     1, %l0
        st      %l0, [y]

P1:
        mov     2, %l0
        st      %l0, [y]
        ld      [x], %o0
