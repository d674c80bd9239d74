	.file	"publish.c"
	.section	".text"
.Ltext0:
	.cfi_sections	.debug_frame
	.file 0 "." "publish.c"
	.align 4
	.global producer
	.type	producer, #function
	.proc	0120
producer:
.LFB1:
	.file 1 "publish.c"
	.loc 1 9 30
	.cfi_startproc
	.register	%g2, #scratch
	.loc 1 10 10
	sethi	%hi(data), %g1
	mov	42, %g2
	st	%g2, [%g1+%lo(data)]
	.loc 1 13 1
	mov	0, %o0
.LBB2:
	.loc 1 11 5
	sethi	%hi(ready), %g1
	mov	1, %g2
	st	%g2, [%g1+%lo(ready)]
.LBE2:
	.loc 1 13 1
	jmp	%o7+8
	 nop
	.cfi_endproc
.LFE1:
	.size	producer, .-producer
	.section	.rodata.str1.8,"aMS",@progbits,1
	.align 8
.LC0:
	.asciz	"publish.c"
	.align 8
.LC1:
	.asciz	"data == 42"
	.section	.text.startup,"ax",@progbits
	.align 4
	.global main
	.type	main, #function
	.proc	04
main:
.LFB2:
	.loc 1 15 16
	.cfi_startproc
	save	%sp, -192, %sp
	.cfi_window_save
	.cfi_register 15, 31
	.cfi_def_cfa_register 30
	.loc 1 17 5
	add	%fp, 2039, %o0
	mov	0, %o3
	mov	0, %o1
	sethi	%hi(producer), %o2
	call	pthread_create, 0
	 or	%o2, %lo(producer), %o2
	sethi	%hi(ready), %g2
	or	%g2, %lo(ready), %g2
.L4:
.LBB3:
	.loc 1 18 13 discriminator 1
	lduw	[%g2], %g1
	membar	5
.LBE3:
	.loc 1 18 12 discriminator 1
	cmp	%g1, 0
	be,pt	%icc, .L4
	 sethi	%hi(data), %g1
	.loc 1 19 5
	lduw	[%g1+%lo(data)], %g1
	cmp	%g1, 42
	bne,pn	%icc, .L8
	 mov	0, %i0
	.loc 1 20 5
	mov	0, %o1
	call	pthread_join, 0
	 ldx	[%fp+2039], %o0
	.loc 1 21 1
	return	%i7+8
	 nop
.L8:
	.loc 1 19 5 discriminator 1
	sethi	%hi(__PRETTY_FUNCTION__.0), %o3
	sethi	%hi(.LC0), %o1
	sethi	%hi(.LC1), %o0
	or	%o3, %lo(__PRETTY_FUNCTION__.0), %o3
	mov	19, %o2
	or	%o1, %lo(.LC0), %o1
	call	__assert_fail, 0
	 or	%o0, %lo(.LC1), %o0
	nop
	.cfi_endproc
.LFE2:
	.size	main, .-main
	.section	".rodata"
	.align 8
	.type	__PRETTY_FUNCTION__.0, #object
	.size	__PRETTY_FUNCTION__.0, 5
__PRETTY_FUNCTION__.0:
	.asciz	"main"
	.global ready
	.section	".bss"
	.align 4
	.type	ready, #object
	.size	ready, 4
ready:
	.skip	4
	.global data
	.align 4
	.type	data, #object
	.size	data, 4
data:
	.skip	4
	.section	".text"
.Letext0:
	.file 2 "pthread.h"
	.file 3 "assert.h"
	.section	.debug_info,"",@progbits
.Ldebug_info0:
	.uaword	0x91
	.uahalf	0x5
	.byte	0x1
	.byte	0x8
	.uaword	.Ldebug_abbrev0
	.uleb128 0x3
	.uaword	.LASF8
	.byte	0x1d
	.uaword	.LASF0
	.uaword	.LASF1
	.uaword	.LLRL0
	.uaxword	0
	.uaword	.Ldebug_line0
	.uleb128 0x1
	.uaword	.LASF2
	.byte	0x6
	.byte	0x5
	.uleb128 0x9
	.byte	0x3
	.uaxword	data
	.uleb128 0x1
	.uaword	.LASF3
	.byte	0x7
	.byte	0xc
	.uleb128 0x9
	.byte	0x3
	.uaxword	ready
	.uleb128 0x2
	.uaword	.LASF4
	.byte	0xdb
	.uleb128 0x4
	.uaword	.LASF9
	.byte	0x3
	.byte	0x45
	.byte	0xd
	.uleb128 0x2
	.uaword	.LASF5
	.byte	0xca
	.uleb128 0x5
	.uaword	.LASF6
	.byte	0x1
	.byte	0xf
	.byte	0x5
	.uaxword	.LFB2
	.uaxword	.LFE2-.LFB2
	.uleb128 0x1
	.byte	0x9c
	.uleb128 0x6
	.uaword	.LASF7
	.byte	0x1
	.byte	0x9
	.byte	0x7
	.uaxword	.LFB1
	.uaxword	.LFE1-.LFB1
	.uleb128 0x1
	.byte	0x9c
	.byte	0
	.section	.debug_abbrev,"",@progbits
.Ldebug_abbrev0:
	.uleb128 0x1
	.uleb128 0x34
	.byte	0
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0x21
	.sleb128 1
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0xb
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x2
	.uleb128 0x18
	.byte	0
	.byte	0
	.uleb128 0x2
	.uleb128 0x2e
	.byte	0
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0x21
	.sleb128 2
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0x21
	.sleb128 12
	.uleb128 0x3c
	.uleb128 0x19
	.byte	0
	.byte	0
	.uleb128 0x3
	.uleb128 0x11
	.byte	0x1
	.uleb128 0x25
	.uleb128 0xe
	.uleb128 0x13
	.uleb128 0xb
	.uleb128 0x3
	.uleb128 0x1f
	.uleb128 0x1b
	.uleb128 0x1f
	.uleb128 0x55
	.uleb128 0x17
	.uleb128 0x11
	.uleb128 0x1
	.uleb128 0x10
	.uleb128 0x17
	.byte	0
	.byte	0
	.uleb128 0x4
	.uleb128 0x2e
	.byte	0
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0xb
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0xb
	.uleb128 0x87
	.uleb128 0x19
	.uleb128 0x3c
	.uleb128 0x19
	.byte	0
	.byte	0
	.uleb128 0x5
	.uleb128 0x2e
	.byte	0
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0xb
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0xb
	.uleb128 0x11
	.uleb128 0x1
	.uleb128 0x12
	.uleb128 0x7
	.uleb128 0x40
	.uleb128 0x18
	.uleb128 0x7c
	.uleb128 0x19
	.byte	0
	.byte	0
	.uleb128 0x6
	.uleb128 0x2e
	.byte	0
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0xb
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0xb
	.uleb128 0x11
	.uleb128 0x1
	.uleb128 0x12
	.uleb128 0x7
	.uleb128 0x40
	.uleb128 0x18
	.uleb128 0x7a
	.uleb128 0x19
	.byte	0
	.byte	0
	.byte	0
	.section	.debug_aranges,"",@progbits
	.uaword	0x3c
	.uahalf	0x2
	.uaword	.Ldebug_info0
	.byte	0x8
	.byte	0
	.uahalf	0
	.uahalf	0
	.uaxword	.Ltext0
	.uaxword	.Letext0-.Ltext0
	.uaxword	.LFB2
	.uaxword	.LFE2-.LFB2
	.uaxword	0
	.uaxword	0
	.section	.debug_rnglists,"",@progbits
.Ldebug_ranges0:
	.uaword	.Ldebug_ranges3-.Ldebug_ranges2
.Ldebug_ranges2:
	.uahalf	0x5
	.byte	0x8
	.byte	0
	.uaword	0
.LLRL0:
	.byte	0x7
	.uaxword	.Ltext0
	.uleb128 .Letext0-.Ltext0
	.byte	0x7
	.uaxword	.LFB2
	.uleb128 .LFE2-.LFB2
	.byte	0
.Ldebug_ranges3:
	.section	.debug_line,"",@progbits
.Ldebug_line0:
	.section	.debug_str,"MS",@progbits,1
.LASF3:
	.asciz	"ready"
.LASF4:
	.asciz	"pthread_join"
.LASF5:
	.asciz	"pthread_create"
.LASF6:
	.asciz	"main"
.LASF2:
	.asciz	"data"
.LASF9:
	.asciz	"__assert_fail"
.LASF7:
	.asciz	"producer"
.LASF8:
	.asciz	"GNU C17 12.2.0 -mmemory-model=rmo -mcpu=v9 -g1 -O2 -fno-pie -fno-ident"
	.section	.debug_line_str,"MS",@progbits,1
.LASF1:
	.asciz	"."
.LASF0:
	.asciz	"publish.c"
	.section	.note.GNU-stack,"",@progbits
