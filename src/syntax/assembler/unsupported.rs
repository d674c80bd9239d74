//! The errors for what simcpu does not run, each with what to change.

use crate::syntax::diagnostic::Diagnostic;

pub fn no_floating_point(written: &str) -> Diagnostic {
    Diagnostic::error(format!("floating point is not supported: `{written}`"))
        .help("simcpu runs integer instructions only; in C, avoid `float` and `double`")
        .help("GCC also keeps integers in these registers under some `-mcpu` flags: use `-mcpu=v9 -mno-vis`")
}

pub fn not_in_v9(mnemonic: &str) -> Diagnostic {
    Diagnostic::error(format!("`{mnemonic}` is not supported: it is newer than SPARC V9"))
        .help("compile with `-mcpu=v9` in place of a later `-mcpu`, and with no `-mvis` or `-mcbcond`")
}

pub fn no_thread_local_storage() -> Diagnostic {
    Diagnostic::error("thread-local storage needs a program that starts at `main`").help(
        "or use an array with an element for each core, and pass the index: `!@ cores worker(0) worker(1)`",
    )
}

pub fn not_64_bit() -> Diagnostic {
    Diagnostic::error("this is 32-bit code, and simcpu runs the 64-bit ABI only")
        .help("compile with `-m64` in place of `-m32`; for Clang, with `--target=sparcv9-linux-gnu`")
        .fatal()
}

/// The error for an instruction that exists, on SPARC or elsewhere, and that we do not run.
pub fn unsupported_mnemonic(mnemonic: &str) -> Option<Diagnostic> {
    const FLOATING: &str = "fadd fsub fmul fdiv fsqrt fcmp fmov fneg fabs fito fxto fsto fdto fqto fsmul fdmul \
        fb fzero fone fsrc fnot fand for fxor fp fmadd fnand fnor fxnor fsll fsrl fsra \
        fexpand fmean fucmp fmsub fnm falign ldf stf ldq stq lddf stdf movdto movsto movxto \
        movwto alignaddr";
    const ON_FCC: [&str; 10] =
        ["movu", "movo", "movlg", "movue", "movug", "movuge", "movul", "movule", "movf", "movnf"];
    const PRIVILEGED: [&str; 10] =
        ["rdpr", "wrpr", "rdhpr", "wrhpr", "done", "retry", "saved", "restored", "sir", "rett"];
    // Compare-and-branch, and the integer instructions of VIS.
    const LATER: [&str; 16] = [
        "cwb", "cxb", "addxc", "subxc", "umulxhi", "xmulx", "lzcnt", "lzd", "fpmaddx", "bmask", "bshuffle",
        "cmask", "edge", "array", "pdist", "mwait",
    ];
    let error = |what: &str| Diagnostic::error(format!("{what} `{mnemonic}`"));
    Some(if LATER.iter().any(|stem| mnemonic.starts_with(stem)) {
        not_in_v9(mnemonic)
    } else if FLOATING.split(' ').any(|stem| mnemonic.starts_with(stem)) || ON_FCC.contains(&mnemonic) {
        no_floating_point(mnemonic)
    } else if PRIVILEGED.contains(&mnemonic) {
        error("privileged instructions are not supported:")
    } else if ["casl", "casxl"].contains(&mnemonic) {
        error("little-endian accesses are not supported:")
    } else if ["mfence", "fence", "dmb", "sync", "lwsync"].contains(&mnemonic) {
        error("unknown instruction").help("SPARC's barrier is `membar`, as in `membar #StoreLoad`")
    } else {
        return None;
    })
}
