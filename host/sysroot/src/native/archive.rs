//! Tells whether a static library or an object holds Rust, C or machine code, from the first bytes
//! of its members.

use std::fs::File;
use std::path::Path;

use object::read::archive::ArchiveFile;
use object::{ReadCache, ReadRef};

use super::objects;

/// The whole content of a static library that has no members.
pub(super) const EMPTY: &str = "!<arch>\n";

/// The first bytes of the objects that the linker accepts: WebAssembly, and LLVM's bitcode.
const LINKABLE: [&[u8; 4]; 2] = [b"\0asm", b"BC\xc0\xde"];
/// The first bytes of objects for a real processor: ELF, and 64-bit Mach-O.
const FOREIGN: [&[u8; 4]; 2] = [b"\x7fELF", b"\xcf\xfa\xed\xfe"];

/// The kind of code that a library or an object would give the linker.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Contents {
    /// A static library or an object file is missing, damaged, or built for a processor other than
    /// WebAssembly.
    Unusable,
    /// A static library or an object file has only code that rustc has made, so it does not need
    /// musl.
    Rust,
    /// A static library or an object file has WebAssembly code that rustc did not make, so linking it
    /// needs musl.
    C,
}

pub(super) fn contents(path: &Path) -> Contents {
    read(path).unwrap_or(Contents::Unusable)
}

fn read(path: &Path) -> Option<Contents> {
    let file = &ReadCache::new(File::open(path).ok()?);
    let starts_with = |offset, magics: [&[u8; 4]; 2]| {
        file.read_bytes_at(offset, 4).is_ok_and(|start| magics.iter().any(|magic| start == *magic))
    };
    if starts_with(0, LINKABLE) {
        let name = path.file_name()?.as_encoded_bytes();
        return Some(if is_made_by_rustc(name) { Contents::Rust } else { Contents::C });
    }
    // The members of a thin archive are other files, so it cannot be classified.
    let archive = ArchiveFile::parse(file).ok().filter(|archive| !archive.is_thin())?;
    let mut found = Contents::Rust;
    for member in archive.members() {
        let member = member.ok()?;
        let (offset, size) = member.file_range();
        // An empty object stands for C that was left out, which needs no C library.
        if size == objects::empty().len() as u64 || is_made_by_rustc(member.name()) {
            continue;
        }
        if starts_with(offset, LINKABLE) {
            return Some(Contents::C);
        } else if starts_with(offset, FOREIGN) {
            found = Contents::Unusable;
        }
    }
    Some(found)
}

fn is_made_by_rustc(name: &[u8]) -> bool {
    name.ends_with(b".rcgu.o") || name.starts_with(b"lib.rmeta") || name == b"symbols.o"
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub(in crate::native) fn archive(members: &[(&str, &str)]) -> String {
        let member = |(name, text): &(&str, &str)| {
            format!("{name:<48}{:<10}`\n{text}{}", text.len(), "\n".repeat(text.len() % 2))
        };
        EMPTY.to_owned() + &members.iter().map(member).collect::<String>()
    }

    fn of(bytes: &[u8]) -> Contents {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        contents(file.path())
    }

    const NAMES: (&str, &str) = ("//", "a.a-cgu.0.rcgu.o/\n0123456789abcdef-sqlite3.o/\n");

    #[test]
    fn c_is_told_from_rust_and_from_machine_code() {
        let rust = [("/", "index"), NAMES, ("lib.rmeta/", "\0asm."), ("/0", "\0asm")];
        let with = |member| of(archive(&[&rust[..], &[member]].concat()).as_bytes());
        assert_eq!(of(archive(&rust).as_bytes()), Contents::Rust);
        assert_eq!(with(("/18", "\0asm")), Contents::C);
        assert_eq!(with(("a.o/", "\0asm")), Contents::C);
        assert_eq!(with(("#1/3", "a.o\0asm")), Contents::C);
        assert_eq!(with(("a.o/", "\x7fELF")), Contents::Unusable);
        assert_eq!(of(EMPTY.as_bytes()), Contents::Rust);
        assert_eq!(of(b"\0asm\x01\0\0\0"), Contents::C);
        assert_eq!(of(b"GROUP ( libc.so.6 )"), Contents::Unusable);
        assert_eq!(contents(Path::new("no-such-file")), Contents::Unusable);
    }

    #[test]
    fn a_damaged_archive_is_read_to_an_end() {
        let whole = archive(&[NAMES, ("/0", "\0asm"), ("/18", "\x7fELF")]).into_bytes();
        for index in 0..whole.len() {
            assert_ne!(of(&whole[..index]), Contents::C);
            for byte in *b"9/ " {
                of(&[&whole[..index], &[byte], &whole[index + 1..]].concat());
            }
        }
    }
}
