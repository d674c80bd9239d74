! Store buffering: may both loads miss the other's store?
!
! Under sc one store comes first, and the other core's load sees it. With store
! buffers, each load can run while both stores still wait. This is the way into
! Dekker's lock, with all else taken away.
!@ exists 0:%o0=0 /\ 1:%o0=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]                ! waits in the buffer
        ld      [y], %o0                ! does not wait for it

P1:
        mov     1, %l0
        st      %l0, [y]
        ld      [x], %o0
