! Load buffering: may each load see the other's later store?
!
! That needs a store to pass an earlier load. No store buffer does it, but rmo
! allows it.
!@ exists 0:%o0=1 /\ 1:%o0=1

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        ld      [x], %o0
        mov     1, %l0
        st      %l0, [y]

P1:
        ld      [y], %o0
        mov     1, %l0
        st      %l0, [x]
