//! WASI preview 1, called directly.
//!
//! SAFETY, throughout: each pointer is to a live buffer of the length given with it, except where a
//! test says that it is not.

use wasip1::*;

const READ_WRITE: Rights = RIGHTS_FD_READ | RIGHTS_FD_WRITE | RIGHTS_FD_SEEK;
const FOLLOW: Lookupflags = LOOKUPFLAGS_SYMLINK_FOLLOW;
/// The package's folder.
const ROOT: Fd = 3;

fn open_with(path: &str, lookup: Lookupflags, how: Oflags, rights: Rights) -> Result<Fd, Errno> {
    unsafe { path_open(ROOT, lookup, path, how, rights, 0, 0) }
}

fn open(path: &str) -> Result<Fd, Errno> {
    open_with(path, FOLLOW, 0, RIGHTS_FD_READ)
}

fn create(path: &str, content: &[u8]) -> Fd {
    let fd = open_with(path, 0, OFLAGS_CREAT | OFLAGS_EXCL, READ_WRITE).unwrap();
    assert_eq!(write(fd, content), Ok(content.len()));
    fd
}

fn pieces(bytes: &[u8]) -> Vec<Ciovec> {
    bytes.chunks(2).map(|piece| Ciovec { buf: piece.as_ptr(), buf_len: piece.len() }).collect()
}

fn write(fd: Fd, bytes: &[u8]) -> Result<usize, Errno> {
    unsafe { fd_write(fd, &pieces(bytes)) }
}

fn read(fd: Fd, offset: Option<u64>) -> Result<Vec<u8>, Errno> {
    let mut bytes = vec![0; 30];
    let pieces: Vec<_> =
        bytes.chunks_mut(3).map(|piece| Iovec { buf: piece.as_mut_ptr(), buf_len: 3 }).collect();
    let count = unsafe {
        offset.map_or_else(|| fd_read(fd, &pieces), |offset| fd_pread(fd, &pieces, offset))
    }?;
    bytes.truncate(count);
    Ok(bytes)
}

fn stat(path: &str, lookup: Lookupflags) -> Result<Filestat, Errno> {
    unsafe { path_filestat_get(ROOT, lookup, path) }
}

#[test]
fn positions() {
    let fd = create("f", b"hello");
    unsafe {
        assert_eq!((fd_tell(fd), fd_seek(fd, -4, WHENCE_CUR)), (Ok(5), Ok(1)));
        assert_eq!(fd_pwrite(fd, &pieces(b"J"), 0), Ok(1));
        assert_eq!(
            (read(fd, Some(0)).unwrap(), read(fd, None).unwrap()),
            (b"Jello".to_vec(), b"ello".to_vec())
        );
        assert_eq!(
            (fd_seek(fd, -9, WHENCE_END), fd_seek(fd, 2, WHENCE_END)),
            (Err(ERRNO_INVAL), Ok(7))
        );
        assert_eq!((read(fd, None), write(fd, b"!")), (Ok(vec![]), Ok(1)));
        assert_eq!(read(fd, Some(4)).unwrap(), b"o\0\0!");
        assert_eq!(fd_seek(1, 0, WHENCE_CUR), Err(ERRNO_SPIPE));
    }
}

#[test]
fn appending() {
    let fd = create("f", b"ab");
    unsafe {
        fd_fdstat_set_flags(fd, FDFLAGS_APPEND).unwrap();
        assert_eq!(fd_fdstat_get(fd).unwrap().fs_flags, FDFLAGS_APPEND);
        fd_seek(fd, 0, WHENCE_SET).unwrap();
    }
    write(fd, b"c").unwrap();
    assert_eq!(read(fd, Some(0)).unwrap(), b"abc");
}

#[test]
fn sizes() {
    let fd = create("f", b"hello");
    let size = || unsafe { fd_filestat_get(fd) }.unwrap().size;
    unsafe {
        assert_eq!((fd_filestat_set_size(fd, 2), size()), (Ok(()), 2));
        assert_eq!((fd_allocate(fd, 3, 4), fd_allocate(fd, 0, 1), size()), (Ok(()), Ok(()), 7));
        assert_eq!(
            (fd_advise(fd, 0, 1, ADVICE_NORMAL), fd_sync(fd), fd_datasync(fd)),
            (Ok(()), Ok(()), Ok(()))
        );
    }
    assert_eq!(read(fd, Some(0)).unwrap(), b"he\0\0\0\0\0");
    open_with("f", 0, OFLAGS_TRUNC, READ_WRITE).unwrap();
    assert_eq!(size(), 0);
}

#[test]
fn times() {
    let fd = create("f", b"");
    unsafe {
        fd_filestat_set_times(fd, 0, 7, FSTFLAGS_MTIM).unwrap();
        path_filestat_set_times(ROOT, 0, "f", 5, 0, FSTFLAGS_ATIM).unwrap();
        assert_eq!(stat("f", 0).map(|stat| (stat.atim, stat.mtim)), Ok((5, 7)));
        assert_eq!(
            fd_filestat_set_times(fd, 0, 0, FSTFLAGS_MTIM | FSTFLAGS_MTIM_NOW),
            Err(ERRNO_INVAL)
        );
        write(fd, b"x").unwrap();
        assert_eq!(Ok(stat("f", 0).unwrap().mtim), clock_time_get(CLOCKID_REALTIME, 0));
        assert_eq!(clock_res_get(CLOCKID_MONOTONIC), Ok(1000));
    }
}

#[test]
fn rights() {
    let fd = create("f", b"x");
    assert_eq!(write(open("f").unwrap(), b"x"), Err(ERRNO_BADF));
    assert_eq!(read(open_with("f", 0, 0, RIGHTS_FD_WRITE).unwrap(), None), Err(ERRNO_BADF));
    unsafe {
        fd_fdstat_set_rights(fd, RIGHTS_FD_READ, 0).unwrap();
        assert_eq!(
            (write(fd, b"x"), fd_fdstat_set_rights(fd, READ_WRITE, 0)),
            (Err(ERRNO_NOTCAPABLE), Err(ERRNO_NOTCAPABLE))
        );
        let root = fd_fdstat_get(ROOT).unwrap().fs_rights_base;
        fd_fdstat_set_rights(ROOT, root & !RIGHTS_PATH_FILESTAT_SET_SIZE, 0).unwrap();
    }
    assert_eq!(open_with("f", 0, OFLAGS_TRUNC, 0), Err(ERRNO_NOTCAPABLE));
}

#[test]
fn opening() {
    create("f", b"");
    for (path, how, rights, error) in [
        ("missing", 0, 0, ERRNO_NOENT),
        ("", 0, 0, ERRNO_NOENT),
        ("f", OFLAGS_CREAT | OFLAGS_EXCL, 0, ERRNO_EXIST),
        ("f", OFLAGS_DIRECTORY, 0, ERRNO_NOTDIR),
        ("f/", 0, 0, ERRNO_NOTDIR),
        ("f/x", 0, 0, ERRNO_NOTDIR),
        ("f\0", 0, 0, ERRNO_INVAL),
        ("fixtures", 0, READ_WRITE, ERRNO_ISDIR),
        ("/f", 0, 0, ERRNO_NOTCAPABLE),
        ("fixtures/../../runner/f", 0, 0, ERRNO_NOTCAPABLE),
        (&"x".repeat(256), OFLAGS_CREAT, 0, ERRNO_NAMETOOLONG),
    ] {
        assert_eq!(open_with(path, 0, how, rights), Err(error), "{path}");
    }
    assert!(open("fixtures/.//nested/../../f").is_ok());
    assert_eq!(read(open("fixtures/").unwrap(), None), Err(ERRNO_ISDIR));
    assert_eq!(std::iter::repeat_with(|| open("f")).find_map(Result::err), Some(ERRNO_MFILE));
}

#[test]
fn descriptors() {
    let (a, b) = (create("a", b"a"), create("b", b"b"));
    let mut name = [0; 1];
    unsafe {
        assert_eq!(
            (fd_renumber(a, b), fd_close(a), fd_renumber(b, a)),
            (Ok(()), Err(ERRNO_BADF), Err(ERRNO_BADF))
        );
        assert_eq!((read(b, Some(0)).unwrap(), open("b")), (b"a".to_vec(), Ok(a)));
        assert_eq!(fd_prestat_get(ROOT).unwrap().u.dir.pr_name_len, 1);
        assert_eq!((fd_prestat_dir_name(ROOT, name.as_mut_ptr(), 1), name), (Ok(()), *b"."));
        assert_eq!(fd_prestat_dir_name(ROOT, name.as_mut_ptr(), 0), Err(ERRNO_NAMETOOLONG));
        assert_eq!(fd_prestat_get(b).err(), Some(ERRNO_BADF));
        assert_eq!((fd_close(ROOT), open("a")), (Ok(()), Err(ERRNO_BADF)));
    }
}

#[test]
fn symlinks() {
    create("f", b"x");
    let mut target = [0; 4];
    unsafe {
        for (target, link) in
            [("f", "link"), ("loop", "loop"), ("missing", "dangling"), ("..", "up")]
        {
            path_symlink(target, ROOT, link).unwrap();
        }
        assert_eq!(
            (path_readlink(ROOT, "dangling", target.as_mut_ptr(), 4), target),
            (Ok(4), *b"miss")
        );
        assert_eq!(
            (path_symlink("f", ROOT, "link"), path_symlink("f", ROOT, "new/")),
            (Err(ERRNO_EXIST), Err(ERRNO_NOENT))
        );
        assert_eq!(path_symlink("/etc", ROOT, "absolute"), Err(ERRNO_PERM));
    }
    assert_eq!(
        (stat("link", 0).unwrap().filetype, stat("link", FOLLOW).unwrap().filetype),
        (FILETYPE_SYMBOLIC_LINK, FILETYPE_REGULAR_FILE)
    );
    assert_eq!(
        [open_with("link", 0, 0, 0), open("loop"), open("dangling")],
        [Err(ERRNO_LOOP), Err(ERRNO_LOOP), Err(ERRNO_NOENT)]
    );
    assert_eq!(open("up/Cargo.toml"), Err(ERRNO_NOTCAPABLE));
}

#[test]
fn hard_links_and_unlinking() {
    let fd = create("a", b"kept");
    unsafe {
        path_link(ROOT, 0, "a", ROOT, "b").unwrap();
        assert_eq!(stat("b", 0).map(|b| (b.ino, b.nlink)), stat("a", 0).map(|a| (a.ino, 2)));
        assert_eq!(
            (path_link(ROOT, 0, "a", ROOT, "b"), path_link(ROOT, 0, "fixtures", ROOT, "c")),
            (Err(ERRNO_EXIST), Err(ERRNO_PERM))
        );
        assert_eq!(
            ["a", "b", "b", "fixtures"].map(|path| path_unlink_file(ROOT, path)),
            [Ok(()), Ok(()), Err(ERRNO_NOENT), Err(ERRNO_ISDIR)]
        );
    }
    assert_eq!(read(fd, Some(0)).unwrap(), b"kept");
}

#[test]
fn renaming_and_removing_folders() {
    create("f", b"");
    unsafe {
        assert_eq!(
            ["d", "e/", "d"].map(|path| path_create_directory(ROOT, path)),
            [Ok(()), Ok(()), Err(ERRNO_EXIST)]
        );
        for (from, to, result) in [
            ("d", "fixtures", Err(ERRNO_NOTEMPTY)),
            ("d", "f", Err(ERRNO_NOTDIR)),
            ("f", "d", Err(ERRNO_ISDIR)),
            ("fixtures", "fixtures/nested/inside", Err(ERRNO_INVAL)),
            ("d/", "e/", Ok(())),
            ("f", "e/f", Ok(())),
        ] {
            assert_eq!(path_rename(ROOT, from, ROOT, to), result, "{from} to {to}");
        }
        assert_eq!(
            ["d", "e", "e/f"].map(|path| path_remove_directory(ROOT, path)),
            [ERRNO_NOENT, ERRNO_NOTEMPTY, ERRNO_NOTDIR].map(Err)
        );
    }
}

#[test]
fn listing_resumes_from_a_cookie() {
    let folder = open("fixtures/nested").unwrap();
    let (mut cookie, mut entries, mut buffer) = (0, Vec::new(), [0_u8; 40]);
    while unsafe { fd_readdir(folder, buffer.as_mut_ptr(), buffer.len(), cookie) }.unwrap() > 0 {
        let entry = unsafe { buffer.as_ptr().cast::<Dirent>().read_unaligned() };
        let name = String::from_utf8(buffer[24..][..entry.d_namlen as usize].to_vec()).unwrap();
        assert_eq!(
            stat(&format!("fixtures/nested/{name}"), 0).map(|s| (s.ino, s.filetype)),
            Ok((entry.d_ino, entry.d_type))
        );
        entries.push(name);
        cookie = entry.d_next;
    }
    assert_eq!(entries, [".", "..", "a.txt", "b.txt"]);
}

#[test]
fn polling() {
    let timer = |userdata, timeout| {
        let clock = SubscriptionClock { id: CLOCKID_MONOTONIC, timeout, precision: 0, flags: 0 };
        Subscription {
            userdata,
            u: SubscriptionU { tag: EVENTTYPE_CLOCK.raw(), u: SubscriptionUU { clock } },
        }
    };
    let writable = |userdata, file_descriptor| {
        let u = SubscriptionUU { fd_write: SubscriptionFdReadwrite { file_descriptor } };
        Subscription { userdata, u: SubscriptionU { tag: EVENTTYPE_FD_WRITE.raw(), u } }
    };
    let poll = |subscriptions: &[Subscription]| unsafe {
        let mut events: [Event; 3] = std::mem::zeroed();
        let count = poll_oneoff(subscriptions.as_ptr(), events.as_mut_ptr(), subscriptions.len())?;
        Ok(events[..count].iter().map(|event| (event.userdata, event.error)).collect::<Vec<_>>())
    };
    let start = std::time::Instant::now();
    assert_eq!(
        poll(&[timer(1, 500), writable(2, 1), writable(3, 99)]),
        Ok(vec![(2, ERRNO_SUCCESS), (3, ERRNO_BADF)])
    );
    assert_eq!(poll(&[timer(1, 900), timer(2, 300)]), Ok(vec![(2, ERRNO_SUCCESS)]));
    assert_eq!((poll(&[]), start.elapsed().as_nanos()), (Err(ERRNO_INVAL), 300));
}

#[test]
fn the_rest() {
    let mut bytes = [0; 1024];
    unsafe {
        random_get(bytes.as_mut_ptr(), bytes.len()).unwrap();
        assert_eq!((sched_yield(), args_sizes_get()), (Ok(()), Ok((1, "test\0".len()))));
        assert_eq!(
            (sock_shutdown(1, SDFLAGS_RD), sock_accept(99, 0)),
            (Err(ERRNO_NOTSOCK), Err(ERRNO_BADF))
        );
        assert_eq!(
            (sock_send(1, &[], 0), sock_recv(0, &[], 0)),
            (Err(ERRNO_NOTSOCK), Err(ERRNO_NOTSOCK))
        );
    }
    assert!(bytes.iter().filter(|&&byte| byte == 0).count() < 20);
}

#[test]
fn a_wild_pointer_is_an_error() {
    let wild = std::ptr::without_provenance_mut(usize::MAX - 8);
    unsafe {
        assert_eq!(random_get(wild, usize::MAX), Err(ERRNO_FAULT));
        assert_eq!(fd_write(1, &[Ciovec { buf: wild, buf_len: 100 }]), Err(ERRNO_FAULT));
        assert_eq!(args_get(wild.cast(), wild), Err(ERRNO_FAULT));
    }
}

// What WASI lacks fails a test, and never satisfies `#[should_panic]`.

/// fails: it needs threads
#[test]
fn spawns_a_thread() {
    std::thread::spawn(|| ()).join().unwrap();
}

/// fails: it needs threads
#[test]
#[should_panic]
fn a_thread_that_cannot_start_is_not_the_panic() {
    std::thread::scope(|scope| drop(scope.spawn(|| ())));
}

/// fails: it needs unwinding
#[test]
fn catches_a_panic() {
    assert!(std::panic::catch_unwind(|| runner::first(&[])).is_err());
}

/// fails: it needs unwinding
#[test]
#[should_panic(expected = "index out of bounds")]
fn a_panic_that_would_be_caught_is_not_the_panic() {
    let _ = std::panic::catch_unwind(|| runner::first(&[]));
}

/// fails: it needs sockets
#[test]
fn opens_a_socket() {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap();
}

/// fails: it needs processes
#[test]
fn starts_a_process() {
    assert!(std::process::Command::new("true").status().is_ok());
}
