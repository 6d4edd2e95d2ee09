//! The program and the libraries that the process has loaded.

use arrayvec::ArrayString;
use libc::{Elf64_Phdr, c_int, c_void, dl_phdr_info};
use std::ffi::CStr;
use std::fmt::Write;
use std::hash::Hasher;
use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const NT_GNU_BUILD_ID: usize = 3;

static PROGRAM: LazyLock<String> = LazyLock::new(|| {
    let path = std::env::current_exe().unwrap_or_default();
    path.to_string_lossy().into_owned()
});

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

pub(crate) fn program_name() -> &'static str {
    file_name(&PROGRAM)
}

/// FNV-1a, which is the same in every version of this library.
fn hash(bytes: impl IntoIterator<Item = u8>) -> u64 {
    let mut hasher = fnv::FnvHasher::default();
    bytes.into_iter().for_each(|byte| hasher.write_u8(byte));
    hasher.finish()
}

/// Tells apart the processes that run one program.
pub(crate) fn hash_of_arguments() -> u32 {
    let line = std::fs::read("/proc/self/cmdline").unwrap_or_default();
    hash(line.into_iter().skip_while(|&byte| byte != 0)) as u32
}

/// A program or a library.
pub(crate) struct Module<'a> {
    pub(crate) path: &'a str,
    pub(crate) is_program: bool,
    /// What is added to the addresses in its file.
    pub(crate) base: u64,
    headers: &'a [Elf64_Phdr],
    /// How many modules the process has ever loaded.
    loads: u64,
}

pub(crate) type BuildId = ArrayString<16>;

impl Module<'_> {
    pub(crate) fn name(&self) -> &str {
        file_name(self.path)
    }

    fn segments(&self, kind: u32) -> impl Iterator<Item = &Elf64_Phdr> {
        self.headers
            .iter()
            .filter(move |segment| segment.p_type == kind)
    }

    fn contents(&self, segment: &Elf64_Phdr) -> &[u8] {
        let start = self.base.wrapping_add(segment.p_vaddr) as *const u8;
        // SAFETY: The callers' segments are mapped and readable while the loader's list is being walked.
        unsafe { std::slice::from_raw_parts(start, segment.p_filesz as usize) }
    }

    pub(crate) fn addresses(&self) -> Range<u64> {
        let start = self
            .segments(libc::PT_LOAD)
            .map(|segment| segment.p_vaddr)
            .min();
        let end = self
            .segments(libc::PT_LOAD)
            .map(|segment| segment.p_vaddr + segment.p_memsz)
            .max();
        self.base + start.unwrap_or(0)..self.base + end.unwrap_or(0)
    }

    /// The start of the id that the linker gave it, if any.
    pub(crate) fn linked_id(&self) -> Option<BuildId> {
        let in_segment = |segment: &Elf64_Phdr| {
            let (mut messages, align) = (self.contents(segment), segment.p_align.max(4) as usize);
            loop {
                let field = |at: usize| {
                    Some(u32::from_le_bytes(*messages.get(at..)?.first_chunk()?) as usize)
                };
                let (start, length) = ((12 + field(0)?).next_multiple_of(align), field(4)?);
                if field(8)? == NT_GNU_BUILD_ID && messages.get(12..16)? == b"GNU\0" {
                    return messages.get(start..start + length);
                }
                messages = messages.get((start + length).next_multiple_of(align)..)?;
            }
        };
        let (bytes, mut id) = (
            self.segments(libc::PT_NOTE).find_map(in_segment)?,
            BuildId::new(),
        );
        (bytes
            .iter()
            .take(8)
            .try_for_each(|byte| write!(id, "{byte:02x}")))
        .ok()?;
        Some(id)
    }

    /// That id, or else a hash of its code and constants.
    pub(crate) fn build_id(&self) -> BuildId {
        self.linked_id().unwrap_or_else(|| {
            let fixed = (self.segments(libc::PT_LOAD))
                .filter(|segment| segment.p_flags & (libc::PF_R | libc::PF_W) == libc::PF_R);
            let mut id = BuildId::new();
            let _ = write!(
                id,
                "{:016x}",
                hash(fixed.flat_map(|segment| self.contents(segment)).copied())
            );
            id
        })
    }
}

/// Visits the modules, the program first, for as long as `visit` returns true.
pub(crate) fn each(mut visit: impl FnMut(&Module<'_>) -> bool) {
    type Visit<'a> = &'a mut dyn FnMut(&Module<'_>) -> bool;
    unsafe extern "C" fn step(info: *mut dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: The loader gives a valid entry, and the pointer that `each` gave it.
        let (info, name, headers, visit) = unsafe {
            let info = &*info;
            let headers = std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
            (
                info,
                CStr::from_ptr(info.dlpi_name),
                headers,
                &mut *visit.cast::<Visit<'_>>(),
            )
        };
        let path = if name.is_empty() {
            &PROGRAM
        } else {
            name.to_str().unwrap_or("?")
        };
        c_int::from(!visit(&Module {
            path,
            is_program: name.is_empty(),
            base: info.dlpi_addr,
            headers,
            loads: info.dlpi_adds,
        }))
    }
    let mut visit: Visit<'_> = &mut visit;
    // SAFETY: `step` uses the pointer only during this call.
    unsafe { libc::dl_iterate_phdr(Some(step), (&raw mut visit).cast()) };
}

/// Brings the code and constants of each new module into memory, so that no job waits for a file. The
/// rest of the program's memory is its own affair, and may be far larger than what it uses.
pub(crate) fn bring_into_memory() {
    static LOADS_SEEN: AtomicU64 = AtomicU64::new(0);
    let page = frap_uapi::arch::page_size();
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // Under a limit, locking them could make the program's own locking fail.
    // SAFETY: `limit` is writable.
    let may_lock = unsafe {
        libc::getrlimit(libc::RLIMIT_MEMLOCK, &mut limit);
        libc::geteuid() == 0 || limit.rlim_cur == libc::RLIM_INFINITY
    };
    each_if_more_than(&LOADS_SEEN, |module| {
        for segment in module
            .segments(libc::PT_LOAD)
            .filter(|segment| segment.p_flags & libc::PF_R != 0)
        {
            let bytes = module.contents(segment).as_ptr_range();
            let start = bytes.start.map_addr(|address| address / page * page);
            let length = bytes.end.addr() - start.addr();
            // SAFETY: Neither call changes what the memory holds.
            unsafe {
                if !may_lock || libc::mlock(start.cast(), length) != 0 {
                    libc::madvise(start.cast_mut().cast(), length, libc::MADV_POPULATE_READ);
                }
            }
        }
    });
}

/// Whether `address` is in the program or a library, as a static variable's is.
pub(crate) fn has_address(address: usize) -> bool {
    let mut found = false;
    each(|module| {
        found = module.addresses().contains(&(address as u64));
        !found
    });
    found
}

/// Visits every module, if any has been loaded since this was last called.
pub(crate) fn each_after_a_load(visit: impl FnMut(&Module<'_>)) {
    static LOADS_SEEN: AtomicU64 = AtomicU64::new(0);
    each_if_more_than(&LOADS_SEEN, visit);
}

/// Likewise, gives the path of each module but this library, in which frap looks for other languages.
pub(crate) fn each_path_after_a_load(mut visit: impl FnMut(&str)) {
    static LOADS_SEEN: AtomicU64 = AtomicU64::new(0);
    let own = (&raw const LOADS_SEEN).addr() as u64;
    each_if_more_than(&LOADS_SEEN, |module| {
        if !module.addresses().contains(&own) {
            visit(module.path);
        }
    });
}

fn each_if_more_than(loads_seen: &AtomicU64, mut visit: impl FnMut(&Module<'_>)) {
    // The loader's lock is held throughout, so a thread that sees no change can rely on the last visit.
    each(|module| {
        let goes_on = !module.is_program || loads_seen.swap(module.loads, Relaxed) != module.loads;
        if goes_on {
            visit(module);
        }
        goes_on
    });
}
