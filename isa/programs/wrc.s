! Write-to-read causality: is a store passed on in order?
!
! Core 1 sees x and then raises y. Core 2 sees y, so should it not see x? rmo
! can reorder either pair, and under tree core 1 can see x before core 2 does.
!@ exists 1:%o0=1 /\ 2:%o0=1 /\ 2:%o1=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]

P1:
        ld      [x], %o0
        mov     1, %l0
        st      %l0, [y]

P2:
        ld      [y], %o0
        ld      [x], %o1
