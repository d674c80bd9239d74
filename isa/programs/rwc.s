! Read-to-write causality: store buffering with a witness.
!
! Core 1 sees x before y is stored, and core 2 stores y before x is. Under tso
! core 2's load runs while its store is buffered.
!@ exists 1:%o0=1 /\ 1:%o1=0 /\ 2:%o0=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]

P1:
        ld      [x], %o0
        ld      [y], %o1

P2:
        mov     1, %l0
        st      %l0, [y]
        ld      [x], %o0
