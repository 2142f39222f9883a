#![cfg(unix)]

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use moles::faults::{self, Fault};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const API: &str = "api.example.com:80";
const SECOND: Duration = Duration::from_secs(1);

fn listen() -> TcpListener {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    moles::net::route(API, listener.local_addr().unwrap());
    listener
}

/// Returns the client's end and the server's end of a new connection to a listener.
fn connection(listener: &TcpListener) -> (TcpStream, TcpStream) {
    (TcpStream::connect(API).unwrap(), listener.accept().unwrap().0)
}

fn kind<T>(outcome: io::Result<T>) -> Option<ErrorKind> {
    outcome.err().map(|error| error.kind())
}

#[test]
fn a_refused_client_is_not_seen_by_the_server() {
    let listener = listen();
    listener.set_nonblocking(true).unwrap();
    faults::outgoing(API).connect(1, Fault::Refused);
    assert_eq!(kind(TcpStream::connect(API)), Some(ErrorKind::ConnectionRefused));
    assert_eq!(kind(listener.accept()), Some(ErrorKind::WouldBlock));
    connection(&listener);
}

#[test]
fn a_slow_connection_times_out_or_is_waited_for() {
    let (listener, started) = (listen(), Instant::now());
    let address = listener.local_addr().unwrap();
    faults::outgoing(address)
        .connect(1, Fault::Slow(10 * SECOND))
        .connect(2, Fault::Slow(20 * SECOND));
    assert_eq!(kind(TcpStream::connect_timeout(&address, SECOND)), Some(ErrorKind::TimedOut));
    let (client, server) = connection(&listener);
    assert_eq!(started.elapsed().as_secs(), 21);
    assert_eq!(client.local_addr().unwrap(), server.peer_addr().unwrap());
}

#[test]
fn a_reset_ends_both_ends() {
    let listener = listen();
    faults::incoming(listener.local_addr().unwrap()).read(2, Fault::Reset);
    let (mut client, mut server) = connection(&listener);
    client.write_all(b"ab").unwrap();
    server.read_exact(&mut [0]).unwrap();
    assert_eq!(kind(server.read(&mut [0])), Some(ErrorKind::ConnectionReset));
    assert_eq!(kind(server.write(b"x")), Some(ErrorKind::BrokenPipe));
    assert_eq!(kind(client.read(&mut [0])), Some(ErrorKind::ConnectionReset));
}

#[test]
fn the_end_of_a_stream_comes_after_its_late_bytes() {
    let (mut client, mut server) = connection(&listen());
    server.write_all(b"early").unwrap();
    faults::outgoing("*").latency(5 * SECOND);
    let started = Instant::now();
    server.write_all(b"late").unwrap();
    drop(server);
    client.set_read_timeout(Some(3 * SECOND)).unwrap();
    assert_eq!(client.read(&mut [0; 20]).unwrap(), 5);
    assert_eq!(kind(client.read(&mut [0; 20])), Some(ErrorKind::WouldBlock));
    assert_eq!(io::read_to_string(client).unwrap(), "late");
    assert_eq!(started.elapsed().as_secs(), 5);
}

#[test]
fn bytes_that_a_closed_socket_has_not_read_reset_its_peer() {
    faults::outgoing(API).latency(SECOND);
    let listener = listen();
    let (mut client, server) = connection(&listener);
    client.write_all(b"in transit").unwrap();
    drop(server);
    assert_eq!(client.read(&mut [0]).unwrap(), 0);
    assert_eq!(kind(client.write(b"more")), Some(ErrorKind::BrokenPipe));

    let (mut client, server) = connection(&listener);
    client.write_all(b"arrived").unwrap();
    std::thread::sleep(2 * SECOND);
    drop(server);
    assert_eq!(kind(client.read(&mut [0])), Some(ErrorKind::ConnectionReset));
}

/// After a short read or write, tokio waits for a new edge-triggered event, so an injected short
/// count must raise one.
#[tokio::test]
async fn tokio_goes_on_after_short_counts_and_latency() {
    let listener = listen();
    faults::outgoing(API).write(1, Fault::Short(1)).read(1, Fault::Short(2)).latency(SECOND);
    std::thread::spawn(move || {
        let (mut server, mut bytes) = (listener.accept().unwrap().0, [0; 4]);
        server.read_exact(&mut bytes).and_then(|()| server.write_all(&bytes)).unwrap();
        std::thread::park();
    });
    let (started, mut bytes) = (Instant::now(), [0; 4]);
    let mut client = tokio::net::TcpStream::connect(API).await.unwrap();
    client.write_all(b"ping").await.unwrap();
    client.read_exact(&mut bytes).await.unwrap();
    assert_eq!((&bytes, started.elapsed().as_secs()), (b"ping", 2));
}

#[test]
fn a_non_blocking_socket_reports_its_short_counts() {
    faults::outgoing(API).write(1, Fault::Short(1)).read(1, Fault::Short(2));
    let (mut client, mut server) = connection(&listen());
    client.set_nonblocking(true).unwrap();
    assert_eq!(client.write(b"abc").unwrap(), 1);
    assert_eq!(server.read(&mut [0; 9]).unwrap(), 1);
    server.write_all(b"abc").unwrap();
    assert_eq!(client.read(&mut [0; 9]).unwrap(), 2);
}

/// fails: a write to a blocking socket waits until all is sent
#[test]
fn a_blocking_write_is_never_short() {
    faults::outgoing(API).write(1, Fault::Short(1));
    let (mut client, _server) = connection(&listen());
    assert_eq!(client.write(b"ab").unwrap(), 2);
}

/// fails: the latency of outgoing(api.example.com:443) delayed nothing
#[test]
fn another_port_is_another_server() {
    faults::outgoing("api.example.com:443").latency(SECOND);
    let (mut client, _server) = connection(&listen());
    client.write_all(b"ab").unwrap();
}

/// fails: it tried to connect to 127.0.0.1:5432, where nothing in the test listens
#[test]
fn a_server_of_the_machine_is_not_there() {
    TcpStream::connect("127.0.0.1:5432").unwrap();
}

/// fails: incoming(*) has no connect
#[test]
fn a_server_does_not_connect() {
    faults::incoming("*").connect(1, Fault::Refused);
}

/// This test of files is in the network's suite because that suite runs only on Linux, and WASI has
/// no files without a name.
#[test]
fn a_file_without_a_name_fails_like_any_other() {
    use std::os::unix::fs::OpenOptionsExt;
    const O_TMPFILE: i32 = 0o20200000;
    faults::files("*").open(1, Fault::NoSpace).write(1, Fault::Io);
    let open = || std::fs::File::options().write(true).custom_flags(O_TMPFILE).open(".");
    assert_eq!(kind(open()), Some(ErrorKind::StorageFull));
    assert!(open().unwrap().write(b"x").is_err());
}
