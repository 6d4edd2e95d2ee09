//! What frap reads from a program's or a library's file.

use object::read::elf::{ElfFile64, ProgramHeader};
use object::{Architecture, Endianness, Object, ObjectSymbol, SymbolKind};
use std::ops::Range;

/// The bytes of a build id that the preloaded library uses.
const BUILD_ID_BYTES: usize = 8;

/// A parsed ELF file.
pub struct Elf<'a>(ElfFile64<'a, Endianness>);

impl<'a> Elf<'a> {
    /// `None` unless it is an ELF file for x86-64 or arm64.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let file = ElfFile64::parse(bytes).ok()?;
        matches!(
            file.architecture(),
            Architecture::X86_64 | Architecture::Aarch64
        )
        .then_some(Self(file))
    }

    /// The dynamic loader that it names. A statically linked program has none.
    pub fn interpreter(&self) -> Option<String> {
        let mut headers = self.0.elf_program_headers().iter();
        let path = headers
            .find_map(|header| header.interpreter(self.0.endian(), self.0.data()).ok()?)?;
        Some(String::from_utf8_lossy(path).into_owned())
    }

    /// The start of its build id, as the preloaded library gives it.
    pub fn build_id(&self) -> Option<String> {
        let bytes = self.0.build_id().ok()??.iter().take(BUILD_ID_BYTES);
        Some(bytes.map(|byte| format!("{byte:02x}")).collect())
    }

    /// Each static variable's addresses, and its name as its source has it.
    pub fn variables(&self) -> impl Iterator<Item = (Range<u64>, String)> {
        let symbols = self.0.symbols().chain(self.0.dynamic_symbols());
        let symbols =
            symbols.filter(|symbol| symbol.kind() == SymbolKind::Data && symbol.is_definition());
        symbols.filter_map(|symbol| {
            Some((
                symbol.address()..symbol.address().saturating_add(symbol.size()),
                readable(symbol.name().ok()?),
            ))
        })
    }
}

fn readable(symbol: &str) -> String {
    // A C compiler numbers the static variables of functions, and a linker may add a version.
    let symbol = symbol.split(['.', '@']).next().unwrap_or(symbol);
    let demangled = Some(symbol)
        .filter(|mangled| mangled.starts_with("_Z"))
        .and_then(|mangled| {
            let options = cpp_demangle::DemangleOptions::new().no_params();
            cpp_demangle::Symbol::new(mangled)
                .ok()?
                .demangle(&options)
                .ok()
        });
    demangled.map_or_else(
        || symbol.to_owned(),
        |name| name.replace("(anonymous namespace)::", ""),
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn symbols_get_the_names_of_their_source() {
        for (symbol, name) in [
            ("state_lock", "state_lock"),
            ("i", "i"),
            ("lock.0", "lock"),
            ("_ZL4lock", "lock"),
            ("_ZN5robot5stateE", "robot::state"),
            ("_ZN12_GLOBAL__N_13logE", "log"),
        ] {
            assert_eq!(super::readable(symbol), name);
        }
    }
}
