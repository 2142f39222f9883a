//! What one process of a sequence remembers between steps, and the choices that most steps share.

use std::collections::BTreeMap;
use std::ffi::{CString, c_int};
use std::ops::RangeInclusive;
use std::os::unix::net::UnixStream;

/// The descriptors that steps may name. The lower ones carry the transcript.
const DESCRIPTORS: RangeInclusive<c_int> = 3..=99;

/// Copies a descriptor to a number that no step can name, and that `exec` closes.
pub fn copy_out_of_reach(fd: c_int) -> c_int {
    let copy = call!(silent fcntl(fd, named!(F_DUPFD_CLOEXEC), DESCRIPTORS.end() + 1));
    assert!(copy >= 0);
    copy
}

/// What a descriptor is open on, so that a step mostly chooses one that suits it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    File,
    Folder,
    Device,
    Pipe,
    Counter,
    Timer,
    Epoll,
    Socket,
}

impl Kind {
    pub const ALL: [Kind; 8] = {
        use Kind::*;
        [File, Folder, Device, Pipe, Counter, Timer, Epoll, Socket]
    };
}

pub struct Mapping {
    pub start: *mut u8,
    pub length: usize,
    pub protection: c_int,
    /// A descriptor of the mapped file that no step can name, and the offset of the mapping in the file.
    pub file: Option<(c_int, i64)>,
}

pub struct Child {
    pub id: libc::pid_t,
    /// The socket on which a child gets the seed of each step, and says that it has taken the step.
    /// None once the child has ended.
    pub channel: Option<UnixStream>,
}

pub struct Process {
    pub random: fastrand::Rng,
    pub area: &'static str,
    pub is_child: bool,
    pub descriptors: BTreeMap<c_int, Kind>,
    pub mappings: Vec<Mapping>,
    /// The children that have not been waited for.
    pub children: Vec<Child>,
}

impl Process {
    pub fn new(area: &'static str, is_child: bool) -> Process {
        Process {
            random: fastrand::Rng::with_seed(0),
            area,
            is_child,
            descriptors: BTreeMap::new(),
            mappings: Vec::new(),
            children: Vec::new(),
        }
    }

    /// A number below `bound`. It is drawn with 32 bits, since `usize` is narrower under molerun.
    pub fn below(&mut self, bound: usize) -> usize {
        self.random.u32(..bound as u32) as usize
    }

    /// Chooses an index into a list of this length. None if the list is empty.
    pub fn index(&mut self, length: usize) -> Option<usize> {
        (length > 0).then(|| self.below(length))
    }

    pub fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Chooses a descriptor: mostly one of `kinds`, sometimes any that is open, and seldom a closed one.
    pub fn descriptor(&mut self, kinds: &[Kind]) -> c_int {
        let kinds = if self.chance(8) { &Kind::ALL } else { kinds };
        let suitable = self.descriptors.iter().filter(|(_, kind)| kinds.contains(kind));
        let suitable: Vec<_> = suitable.map(|(&fd, _)| fd).collect();
        if suitable.is_empty() || self.chance(2) {
            return self.pick(&[-1, *DESCRIPTORS.end()]);
        }
        self.pick(&suitable)
    }

    pub fn kind(&self, fd: c_int) -> Option<Kind> {
        self.descriptors.get(&fd).copied()
    }

    /// Whether a descriptor is open on a device or on the anonymous inode. Those are the machine's, and
    /// other programs share them.
    pub fn is_shared(&self, fd: c_int) -> bool {
        matches!(self.kind(fd), Some(Kind::Device | Kind::Counter | Kind::Timer | Kind::Epoll))
    }

    /// Remembers the descriptor that a call has returned, if the call succeeded.
    pub fn opened(&mut self, returned: Option<i64>, kind: Kind) {
        self.descriptors.extend(returned.map(|fd| (fd as c_int, kind)));
    }

    /// Bytes to write, whose number is one of `lengths`. None of them is zero, as those of a hole are.
    pub fn bytes(&mut self, lengths: &[usize]) -> Vec<u8> {
        let (length, first) = (self.pick(lengths), self.below(251));
        let period: Vec<_> = (0..251).map(|index| ((first + index) % 251 + 1) as u8).collect();
        let mut bytes = period.repeat(length.div_ceil(period.len()));
        bytes.truncate(length);
        bytes
    }

    /// An offset in a file, near the edges of pages or far beyond the file's end, and seldom negative.
    pub fn offset(&mut self) -> i64 {
        self.pick(&[0, 0, 0, 1, 5, 100, 4095, 4096, 4097, 8192, 20_000, 100_000, -1])
    }

    /// A path that stays beneath the folder from which it is resolved. A few names are used over and
    /// over, so that steps meet each other's files.
    pub fn path(&mut self) -> CString {
        let path: &[u8] = match self.below(100) {
            0..70 => self.pick(&["a", "a", "b", "b", "c", "d", "d/a", "d/b", "l"]).as_bytes(),
            70..85 => self.pick(&["b/a", "c/a", "d/b/a", "l/a", "l/b", "./a", "d//a"]).as_bytes(),
            85..96 => {
                self.pick(&["a/", "b/", "c/", "d/", "l/", "d/.", "l/.", "a/.", "."]).as_bytes()
            }
            96 => b"",
            97 => b"caf\xe9",
            98 => &[b'n'; 256][..self.pick(&[255, 256])],
            _ => &b"./".repeat(2048),
        };
        CString::new(path).unwrap()
    }

    /// A path that may also have `..` in it. It must not be opened, entered or made a symlink's target,
    /// since a sequence could then climb out of its temporary folder one level at a time.
    pub fn path_with_parent(&mut self) -> CString {
        if self.chance(95) {
            self.path()
        } else {
            self.pick(&[c"d/../a", c"l/../b", c"d/.."]).into()
        }
    }
}
