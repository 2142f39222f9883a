//! Bugs behind `str::parse`.

use std::net::Ipv4Addr;

use crate::bug;

pub fn parse_integer(text: &str) {
    if text.parse() == Ok(-73_519_046_i32) {
        bug("parse_integer");
    }
}

pub fn parse_date(text: &str) {
    let mut fields = text.split('-').map(str::parse::<u32>);
    if let (Some(Ok(year)), Some(Ok(2)), Some(Ok(29))) =
        (fields.next(), fields.next(), fields.next())
        && (1900..=2400).contains(&year)
        && year.is_multiple_of(100)
        && !year.is_multiple_of(400)
    {
        bug("parse_date");
    }
}

pub fn parse_address(text: &str) {
    if text.parse() == Ok(Ipv4Addr::new(203, 0, 113, 77)) {
        bug("parse_address");
    }
}

pub fn parse_float(text: &str) {
    if text.parse().is_ok_and(|price: f64| price > 1234.5 && price < 1234.6) {
        bug("parse_float");
    }
}
