//! No test here has a server or a database.
#![allow(unexpected_cfgs)]
#![cfg(molerun)]

use backend::{Accounts, PgAccounts, charge_fees, in_euros, statement};
use moles::{fake, mole};
use reqwest::RequestBuilder;
use sqlx::postgres::PgArguments;
use sqlx::query::QueryScalar;
use sqlx::{Execute, PgConnection, PgPool, Postgres};

fn answer_requests(status: u16, body: &'static str) {
    mole!(RequestBuilder::send, async move |request| {
        assert_eq!(request.build()?.url().path(), "/rates/eur");
        Ok(http::Response::builder().status(status).body(body).unwrap().into())
    });
}

#[tokio::test]
async fn a_request_gets_the_tests_response() {
    answer_requests(200, "0.5");
    assert_eq!(in_euros(20.0).await.unwrap(), 10.0);
    answer_requests(503, "");
    assert!(in_euros(20.0).await.unwrap_err().to_string().contains("503"));
}

#[tokio::test]
async fn a_query_needs_no_database() {
    // The query borrows its text, so the closure writes out its types.
    type Query<'a> = QueryScalar<'a, Postgres, i64, PgArguments>;
    mole!(Query::fetch_one::<&PgPool>, async |query: Query<'_>, _: &PgPool| -> sqlx::Result<i64> {
        assert!(query.sql().starts_with("SELECT cents FROM accounts"));
        Ok(-250)
    });
    assert_eq!(statement(&PgAccounts(fake()), "Ada").await, "Ada owes 250 cents");
}

#[tokio::test]
async fn a_repository_under_async_trait() {
    mole!(<PgAccounts as Accounts>::balance, async |_, owner| match owner {
        "Ada" => Ok(7),
        _ => Err(sqlx::Error::RowNotFound),
    });
    let accounts = PgAccounts(fake());
    assert_eq!(statement(&accounts, "Ada").await, "Ada has 7 cents");
    assert_eq!(statement(&accounts, "Bob").await, "Bob has no account");
}

#[tokio::test]
async fn a_transaction_that_takes_a_closure_is_retried() {
    let mut outcomes = vec![Ok(12), Err(sqlx::Error::Protocol("connection lost".into()))];
    let transaction = mole!(
        "<sqlx_postgres::connection::PgConnection as sqlx_core::connection::Connection>::transaction"
            as fn(&mut PgConnection, _) -> sqlx::Result<u64>,
        async move |_, _| outcomes.pop().unwrap()
    );
    assert_eq!(charge_fees(&mut fake(), 100).await.unwrap(), 12);
    assert_eq!(transaction.calls(), 2);
}
