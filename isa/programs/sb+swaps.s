! Store buffering, with atomics for the stores.
!
! An atomic is a load as well as a store, and under tso and pso nothing passes a
! load. Under rmo an atomic is no fence, and the outcome is back.
!@ exists 0:%o0=0 /\ 1:%o0=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        swap    [x], %l0
        ld      [y], %o0

P1:
        mov     1, %l0
        swap    [y], %l0
        ld      [x], %o0
