! Message passing: may the flag arrive before the data?
!
! tso drains stores in order and keeps loads in order, so a reader that sees the
! flag sees the data. pso has a queue for each address, so the flag can
! overtake.
!@ exists 1:%o0=1 /\ 1:%o1=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]                ! the data
        mov     1, %l0
        st      %l0, [y]                ! the flag

P1:
        ld      [y], %o0                ! sees the flag
        ld      [x], %o1                ! and yet the old data?
