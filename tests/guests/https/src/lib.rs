//! reqwest with its default features, which bring rustls and aws-lc: `molerun test`.
//! CI does not run it, since aws-lc takes minutes to compile.
#![cfg(test)]

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::thread;

use reqwest::{Certificate, Client, RequestBuilder};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

const HOST: &str = "api.example.com";

async fn rate(client: Client) -> reqwest::Result<String> {
    client.get(format!("https://{HOST}/rate")).send().await?.text().await
}

/// Answers one request for the host over TLS, and returns the certificate that it has made up.
fn serve() -> Certificate {
    let made = rcgen::generate_simple_self_signed([HOST.to_owned()]).unwrap();
    let key = made.signing_key.serialize_der().try_into().unwrap();
    let config = ServerConfig::builder_with_provider(Arc::new(default_provider()));
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(vec![made.cert.der().clone()], key).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    moles::net::route(&format!("{HOST}:443"), listener.local_addr().unwrap());
    thread::spawn(move || {
        let connection = ServerConnection::new(Arc::new(config)).unwrap();
        let mut stream = StreamOwned::new(connection, listener.accept()?.0);
        BufReader::new(&mut stream).lines().map_while(Result::ok).find(String::is_empty);
        stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\n0.75")
    });
    Certificate::from_der(made.cert.der()).unwrap()
}

#[tokio::test]
async fn a_call_is_moled() {
    moles::mole!(RequestBuilder::send, async |request| {
        assert_eq!(request.build()?.url().as_str(), "https://api.example.com/rate");
        Ok(http::Response::new("0.5").into())
    });
    assert_eq!(rate(Client::new()).await.unwrap(), "0.5");
}

#[tokio::test]
async fn a_call_reaches_the_tests_own_server() {
    let client = Client::builder().tls_certs_merge([serve()]).build().unwrap();
    assert_eq!(rate(client).await.unwrap(), "0.75");
}

#[tokio::test]
async fn a_server_that_is_not_trusted_is_refused() {
    serve();
    let error = rate(Client::new()).await.unwrap_err();
    assert!(format!("{error:?}").contains("UnknownIssuer"), "{error:?}");
}
