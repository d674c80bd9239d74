! A spinlock on ldstub, fenced for every SPARC model.
!
! Under rmo an atomic is no fence, so the critical section needs a membar at
! each end to keep its accesses inside.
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
        membar  #LoadLoad | #LoadStore  ! stay after the acquire
        ld      [count], %l1            ! the critical section
        inc     %l1
        st      %l1, [count]
        membar  #LoadStore | #StoreStore ! stay before the release
        retl
         stb    %g0, [%o0]              ! delay slot: release
