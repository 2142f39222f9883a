//! The one way in which molerun writes a file: so that it is either whole or as it was before,
//! whenever the process ends.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::temporary::TemporaryPath;

/// The extension of the temporary file that is written and then renamed, to replace a file
/// atomically. Its name also starts with a dot.
pub(crate) const EXTENSION: &str = "molerun";
/// How many bytes at the start of a file that is being replaced are read to tell whether its lines
/// end in CRLF.
const LINE_END_SAMPLE: u64 = 64 << 10;

/// The kind of data written to an [`AtomicFile`], which decides whether line ends are converted and
/// who may read the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// The file being written is text. If it replaces a file whose lines end in CRLF, so do its own.
    Text,
    /// The file being written is text that may hold secrets, so if it is new, only its owner may read
    /// it.
    PrivateText,
    /// The file being written is binary, so its line ends are not converted.
    Binary,
    /// The file being written is binary, and if it is new, only its owner may read it.
    PrivateBinary,
}

/// A file that is written under a temporary name, and replaces its destination when it is committed.
/// It takes over the permissions of the file that it replaces. Writes are not buffered.
///
/// If it is dropped, or a signal ends molerun, the destination is left as it was.
#[derive(Debug)]
pub struct AtomicFile {
    file: File,
    /// The temporary file that is being written, and the path that it will be renamed to. None for a
    /// device or a pipe, which is written directly.
    rename: Option<(TemporaryPath, PathBuf)>,
    writes_crlf: bool,
    /// The last byte written, which tells whether a `\n` that comes next already has its `\r`.
    last_byte: u8,
}

impl AtomicFile {
    /// Starts writing a file that will atomically appear at `path` when it is committed, and creates
    /// the folders above it.
    ///
    /// # Errors
    /// When the folder cannot be written to.
    pub fn create(path: &Path, contents: Contents) -> io::Result<AtomicFile> {
        let old = path.metadata().ok();
        // A rename would replace a device such as /dev/stdout.
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            let file = File::create(path)?;
            return Ok(AtomicFile { file, rename: None, writes_crlf: false, last_byte: 0 });
        }
        // A rename would also replace a symlink, in place of the file that the symlink names.
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
        fs::create_dir_all(folder)?;
        let mut options = File::options();
        options.read(true).write(true).create_new(true);
        #[cfg(unix)]
        if matches!(contents, Contents::PrivateText | Contents::PrivateBinary) || old.is_some() {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let suffix = format!(".{EXTENSION}");
        let (file, temporary) = TemporaryPath::create(|| {
            let mut names = tempfile::Builder::new();
            let file = names.prefix(".").suffix(&suffix).make_in(folder, |it| options.open(it))?;
            Ok(file.keep()?)
        })?;
        if let Some(old) = &old {
            file.set_permissions(old.permissions())?;
        }
        let writes_crlf =
            matches!(contents, Contents::Text | Contents::PrivateText) && has_crlf_lines(&path);
        Ok(AtomicFile { file, rename: Some((temporary, path)), writes_crlf, last_byte: 0 })
    }

    /// Finishes an atomic write: waits until the temporary file's contents are on the disk, and then
    /// renames it over the destination.
    ///
    /// # Errors
    /// When the disk is full, or the destination cannot be replaced.
    pub fn commit(self) -> io::Result<()> {
        if self.rename.is_some() {
            self.file.sync_all()?;
        }
        self.commit_without_sync().map(drop)
    }

    /// Renames the temporary file of an atomic write over its destination without syncing it, and
    /// returns the open file. After a power cut the file may be damaged, so this is only for contents
    /// that are checked when they are read.
    pub(crate) fn commit_without_sync(self) -> io::Result<File> {
        if let Some((temporary, destination)) = self.rename {
            temporary.rename(&destination)?;
        }
        Ok(self.file)
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.writes_crlf {
            return self.file.write(bytes);
        }
        let mut converted = Vec::with_capacity(bytes.len());
        for &byte in bytes {
            if byte == b'\n' && self.last_byte != b'\r' {
                converted.push(b'\r');
            }
            converted.push(byte);
            self.last_byte = byte;
        }
        self.file.write_all(&converted).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Whether the file has lines, and all of them end in CRLF. A file that cannot be read has none.
fn has_crlf_lines(path: &Path) -> bool {
    let mut start = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(LINE_END_SAMPLE).read_to_end(&mut start));
    let mut ends = memchr::memchr_iter(b'\n', &start).peekable();
    ends.peek().is_some() && ends.all(|end| start[..end].ends_with(b"\r"))
}

/// Writes a whole text file as an [`AtomicFile`].
///
/// # Errors
/// When the file cannot be written. The message names the file and the cause.
pub fn write_atomically(path: &Path, text: &[u8]) -> io::Result<()> {
    let write = || {
        let mut file = AtomicFile::create(path, Contents::Text)?;
        file.write_all(text)?;
        file.commit()
    };
    write().map_err(|error| {
        io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_gets_the_line_ends_of_the_file_that_it_replaces() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        for (old, contents, new) in [
            ("a\r\nb\r\n", Contents::Text, "x\r\ny\r\nz\r\n"),
            ("a\r\nb\n", Contents::Text, "x\ny\r\nz\n"),
            ("no line end", Contents::Text, "x\ny\r\nz\n"),
            ("a\r\nb\r\n", Contents::Binary, "x\ny\r\nz\n"),
        ] {
            fs::write(&path, old).unwrap();
            let mut file = AtomicFile::create(&path, contents).unwrap();
            ["x\ny\r", "\nz\n"].iter().for_each(|part| file.write_all(part.as_bytes()).unwrap());
            file.commit().unwrap();
            assert_eq!(fs::read_to_string(&path).unwrap(), new, "{old:?}");
        }
    }

    #[test]
    fn a_file_that_is_not_committed_changes_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        fs::write(&path, "old").unwrap();
        AtomicFile::create(&path, Contents::Text).unwrap().write_all(b"new").unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[cfg(unix)]
    #[test]
    fn modes_and_symlinks_are_kept_and_a_private_file_is_its_owners() {
        use std::os::unix::fs::{PermissionsExt, symlink};
        let folder = tempfile::tempdir().unwrap();
        let [path, link] = ["file", "link"].map(|name| folder.path().join(name));
        let mode = || path.metadata().unwrap().permissions().mode() & 0o777;
        AtomicFile::create(&path, Contents::PrivateText).unwrap().commit().unwrap();
        assert_eq!(mode(), 0o600);

        fs::set_permissions(&path, PermissionsExt::from_mode(0o664)).unwrap();
        symlink("file", &link).unwrap();
        write_atomically(&link, b"new").unwrap();
        assert_eq!((mode(), link.is_symlink()), (0o664, true));
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_full_disk_is_reported() {
        let error = write_atomically("/dev/full".as_ref(), b"text").unwrap_err();
        assert!(error.to_string().contains("/dev/full: No space left"), "{error}");
    }
}
