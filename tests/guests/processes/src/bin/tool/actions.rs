use std::io::{self, BufRead, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, parent_id};
use std::process::{Command, abort, exit};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, fs, thread};

/// Holds 6 MiB on the stack until standard input ends.
#[inline(never)]
fn wait_with_full_stack() {
    let mut frame = [1_u8; 6 << 20];
    std::hint::black_box(&mut frame);
    io::read_to_string(io::stdin()).unwrap();
}

pub fn run(args: &[String]) {
    let number = || args[1].parse::<u32>().unwrap();
    let command = || {
        let mut command = Command::new(&args[1]);
        command.args(&args[2..]);
        command
    };
    match args[0].as_str() {
        "echo" => println!("{}", args[1..].join("|")),
        "name" => println!("{}", env::args().next().unwrap()),
        "env" => env::vars().for_each(|(name, value)| println!("{name}={value}")),
        "pwd" => println!("{}", env::current_dir().unwrap().display()),
        // SAFETY: it takes nothing.
        "ids" => println!("{} {} {}", std::process::id(), parent_id(), unsafe { libc::getpgrp() }),
        "answer" => println!("{}", processes::answer()),
        "parity" => println!("{}", processes::parity(number())),
        "cat" => drop(io::copy(&mut io::stdin(), &mut io::stdout()).unwrap()),
        "shout" => {
            io::stdin()
                .lock()
                .lines()
                .for_each(|line| println!("{}", line.unwrap().to_uppercase()));
        }
        "write" => fs::write(&args[1], &args[2]).unwrap(),
        "claim" => {
            if fs::metadata(&args[1]).is_err() {
                fs::write(&args[1], "").unwrap();
                println!("mine");
            }
        }
        "add" => {
            let count = AtomicU32::new(0);
            let add = || count.store(count.load(Ordering::SeqCst) + 1, Ordering::SeqCst);
            thread::scope(|scope| drop([scope.spawn(add), scope.spawn(add)]));
            println!("{}", count.into_inner());
        }
        "lock" => println!("{}", fs::File::open(&args[1]).unwrap().try_lock().is_ok()),
        "dial" => UnixStream::connect(&args[1]).unwrap().write_all(b"hello").unwrap(),
        "exit" => {
            eprintln!("leaving");
            thread::scope(|scope| drop(scope.spawn(|| exit(number() as i32))));
        }
        "panic" => panic!("on purpose"),
        "abort" => abort(),
        "sleep" => thread::sleep(Duration::from_secs(number().into())),
        "spin" => loop {
            std::hint::spin_loop();
        },
        "count" => (0..number()).for_each(|count| println!("{} {count}", args[2])),
        "hoard" => {
            let hoard = std::hint::black_box(vec![0u8; (number() as usize) << 20]);
            println!("{}", hoard.len());
            io::read_to_string(io::stdin()).unwrap();
        }
        "fill-stack" => wait_with_full_stack(),
        "hang" => {
            let (_sender, receiver) = mpsc::channel::<()>();
            receiver.recv().unwrap();
        }
        "yes" => {
            // SAFETY: it takes no pointer.
            unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
            loop {
                println!("y");
            }
        }
        "trap" => await_termination(),
        "run" => exit(command().status().map_or(127, |status| status.code().unwrap())),
        "exec" => panic!("{}", command().exec()),
        // SAFETY: it takes no pointer.
        "watch" => println!("{}", unsafe { libc::inotify_init() }),
        other => panic!("there is no action `{other}`"),
    }
}

fn await_termination() {
    static HAS_COME: AtomicBool = AtomicBool::new(false);
    extern "C" fn note(_: i32) {
        HAS_COME.store(true, Ordering::Relaxed);
    }
    // SAFETY: the handler only sets a flag.
    unsafe { libc::signal(libc::SIGTERM, note as *const () as usize) };
    println!("ready");
    while !HAS_COME.load(Ordering::Relaxed) {
        thread::sleep(Duration::from_millis(5));
    }
    println!("tidied up");
}
