! Store buffering, where each core reads its own store early.
!
! Under tso a load takes its own core's store from the buffer, before the other
! core can see it. ibm370 has no such forwarding: the first load waits for the
! buffer, which rules the outcome out.
!@ exists 0:%o0=1 /\ 0:%o1=0 /\ 1:%o0=1 /\ 1:%o1=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]
        ld      [x], %o0                ! forwarded from the buffer
        ld      [y], %o1

P1:
        mov     1, %l0
        st      %l0, [y]
        ld      [y], %o0
        ld      [x], %o1
