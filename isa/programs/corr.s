! Read-read coherence: may a location go back in time?
!
! The first load sees the new value and the second the old. Most machines forbid
! it, but rmo lets two loads of one address swap.
!@ exists 1:%o0=1 /\ 1:%o1=0

        .data
x:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]

P1:
        ld      [x], %o0
        ld      [x], %o1
