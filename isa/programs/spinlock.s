! A spinlock on ldstub: right under tso, broken under pso.
!
! Three cores run the same code, and each adds 1 to count. The release is a
! plain store. Under pso it can reach memory before the store to count does.
!@ cores worker worker worker
!@ forall count=3

        .data
count:  .word 0
lock:   .byte 0

        .text
worker:
        set     lock, %o0
acquire:
        ldstub  [%o0], %l0              ! set the byte, and fetch its old value
        brz,pt  %l0, locked
         nop
busy:
        ldub    [%o0], %l0              ! plain loads leave the line shared
        brnz,pt %l0, busy
         nop
        ba      acquire
         nop
locked:
        ld      [count], %l1            ! the critical section
        inc     %l1
        st      %l1, [count]
        retl
         stb    %g0, [%o0]              ! delay slot: release
