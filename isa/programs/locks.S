! Five spin locks, for studies of scaling
!
! Each core takes the lock N times, adds one to a counter on another line, and
! thinks for THINK laps. The locks assume TSO. Choose one with the macro LOCK:
!
!   TAS      test-and-set
!   TTAS     test-and-test-and-set, which spins on a load
!   BACKOFF  test-and-set with capped exponential backoff (Anderson, 1990)
!   TICKET   first come, first served, with all the waiters on one word
!   MCS      a queue in which each waiter spins on a word of its own
!            (Mellor-Crummey and Scott, 1991)
!
!   simcpu sweep locks.S --vary D.LOCK=TAS,TTAS,BACKOFF,TICKET,MCS --vary cores=2..64:x2

#define TAS 1
#define TTAS 2
#define BACKOFF 3
#define TICKET 4
#define MCS 5

#ifndef LOCK
#define LOCK TAS
#endif
#ifndef N
#define N 10
#endif
#ifndef THINK
#define THINK 100
#endif
#if LOCK < TAS || LOCK > MCS
#error "LOCK must be TAS, TTAS, BACKOFF, TICKET or MCS"
#endif

!@ cores worker(0..1)
!@ observe count

        .data
        .align  64
count:  .word   0
        .align  64
lock:   .word   0               ! held, the next ticket, or the queue's tail
        .align  64
serving: .word  0
        .align  64
nodes:  .skip   64 * 64         ! a line for each core: its successor, then its flag

        .text
worker: set     lock, %l0
        set     nodes, %l1
        sll     %o0, 6, %l2
        add     %l1, %l2, %l1   ! this core's node
        set     N, %l7

acquire:
#if LOCK == TAS
        mov     1, %l2
        swap    [%l0], %l2
        brnz    %l2, acquire
         nop
#elif LOCK == TTAS
        ld      [%l0], %l2
        brnz    %l2, acquire
         mov    1, %l2
        swap    [%l0], %l2
        brnz    %l2, acquire
         nop
#elif LOCK == BACKOFF
        mov     16, %l3
attempt:
        mov     1, %l2
        swap    [%l0], %l2
        brz     %l2, critical
         add    %l3, %o0, %l4   ! each core pauses for a different time
pause:  brnz    %l4, pause
         dec    %l4
        cmp     %l3, 2048
        bl,a    attempt
         sll    %l3, 1, %l3
        ba      attempt
         nop
#elif LOCK == TICKET
        ld      [%l0], %l2
draw:   add     %l2, 1, %l3
        cas     [%l0], %l2, %l3
        cmp     %l2, %l3
        bne,a   draw
         mov    %l3, %l2
queue:  ld      [serving], %l3
        cmp     %l2, %l3
        bne     queue
         nop
#else
        st      %g0, [%l1]
        mov     %l1, %l2
        swap    [%l0], %l2      ! the node ahead, if there is one
        brz     %l2, critical
         mov    1, %l3
        st      %l3, [%l1 + 4]
        st      %l1, [%l2]
queue:  ld      [%l1 + 4], %l3
        brnz    %l3, queue
         nop
#endif

critical:
!@ at acquired
        ld      [count], %l3
        inc     %l3
        st      %l3, [count]

#if LOCK == TICKET
        inc     %l2
        st      %l2, [serving]
#elif LOCK == MCS
        ld      [%l1], %l2
        brnz    %l2, pass
         clr    %l3
        cas     [%l0], %l1, %l3 ! with no successor, empty the queue
        cmp     %l3, %l1
        be      released
         nop
link:   ld      [%l1], %l2      ! one has joined, and is about to say so
        brz     %l2, link
         nop
pass:   st      %g0, [%l2 + 4]
#else
        st      %g0, [%l0]
#endif

released:
        set     THINK, %l4
think:  brnz    %l4, think
         dec    %l4
        deccc   %l7
        bg      acquire
         nop
        retl
         nop
