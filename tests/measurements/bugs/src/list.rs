//! The list. It was fixed before either tool ran on it, so change no entry.

use std::io;
use std::time::Duration;

use crate::Entry::{Bytes, Text};
use crate::Place::{Line, Std};
use crate::{Bug, Target};

pub const BUGS: &[Bug] = &[
    Bug {
        name: "abnf",
        report: "https://github.com/duesee/abnf/issues/5",
        target: Target {
            entry: Bytes(|bytes| _ = abnf::abnf::rulelist(bytes)),
            place: Line("abnf-0.2.0/src/abnf.rs", 356),
        },
        witness: b"a=%x100000000\n",
    },
    Bug {
        name: "accept-language",
        report: "https://github.com/mike-engel/accept-language-rs/issues/2",
        target: Target {
            entry: Text(|text| _ = accept_language::parse(text)),
            place: Line("accept-language-1.1.0/src/lib.rs", 82),
        },
        witness: b"en;q",
    },
    Bug {
        name: "bcrypt",
        report: "https://github.com/Keats/rust-bcrypt/issues/62",
        target: Target {
            entry: Text(|text| _ = text.parse::<bcrypt::HashParts>()),
            place: Line("bcrypt-0.10.0/src/lib.rs", 150),
        },
        witness: "$2a$04$aaaaaaaaaaaaaaaaaaaaaéaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa".as_bytes(),
    },
    Bug {
        name: "bincode",
        report: "https://github.com/bincode-org/bincode/pull/465",
        target: Target {
            entry: Bytes(|bytes| {
                let standard = bincode::config::Configuration::standard();
                _ = bincode::decode_from_slice::<Duration, _>(bytes, standard);
            }),
            place: Std("core/src/time.rs"),
        },
        witness: b"\xfd\xff\xff\xff\xff\xff\xff\xff\xff\xfc\xff\xff\xff\xff",
    },
    Bug {
        name: "brotli-decompressor",
        report: "https://github.com/dropbox/rust-brotli-decompressor/issues/24",
        target: Target {
            entry: Bytes(|bytes| {
                _ = brotli_decompressor::BrotliDecompress(&mut &*bytes, &mut io::sink())
            }),
            place: Line("brotli-decompressor-2.3.4/src/decode.rs", 2320),
        },
        witness: &[
            17, 27, 17, 17, 17, 17, 149, 149, 37, 208, 17, 17, 149, 149, 236, 234, 0, 0, 0, 8, 0,
            0, 32, 44, 32, 44, 255, 255, 255, 255, 61, 4, 103, 122, 0, 0, 247, 115, 105, 114, 0, 0,
            8, 0, 0, 0, 0, 0, 0, 0, 252, 0, 0, 32, 0, 0, 0, 0, 33, 225, 252,
        ],
    },
    Bug {
        name: "chrono",
        report: "https://github.com/chronotope/chrono/issues/645",
        target: Target {
            entry: Text(|text| _ = chrono::DateTime::parse_from_rfc2822(text)),
            place: Line("chrono-0.4.19/src/naive/datetime.rs", 1257),
        },
        witness: b"31 Dec 262143 23:00 -0100",
    },
    Bug {
        name: "colored",
        report: "https://github.com/colored-rs/colored/issues/228",
        target: Target {
            entry: Text(|text| _ = text.parse::<colored::Color>()),
            place: Line("colored-3.1.1/src/color.rs", 252),
        },
        witness: "#éa".as_bytes(),
    },
    Bug {
        name: "der",
        report: "https://github.com/RustCrypto/formats/pull/446",
        target: Target {
            entry: Bytes(|bytes| _ = <u8 as der::Decodable>::from_der(bytes)),
            place: Line("der-0.5.1/src/asn1/integer/uint.rs", 33),
        },
        witness: b"\x02\x02\x01\x01",
    },
    Bug {
        name: "dhcp4r",
        report: "https://github.com/krolaw/dhcp4r/issues/6",
        target: Target {
            entry: Bytes(|bytes| _ = dhcp4r::packet::decode(bytes)),
            place: Line("dhcp4r-0.1.0/src/packet.rs", 22),
        },
        witness: &[0; 20],
    },
    Bug {
        name: "httpdate",
        report: "https://pyfisch.org/blog/fuzzing-all-crates/",
        target: Target {
            entry: Text(|text| _ = httpdate::parse_http_date(text)),
            place: Line("httpdate-0.2.0/src/datetime.rs", 153),
        },
        witness: "Sun, 06 Nov 1994 08:49:3éGMT".as_bytes(),
    },
    Bug {
        name: "humantime",
        report: "https://github.com/chronotope/humantime/issues/66",
        target: Target {
            entry: Text(|text| _ = humantime::parse_duration(text)),
            place: Std("core/src/time.rs"),
        },
        witness: b"18446744073709551615s 1000ms",
    },
    Bug {
        name: "inflate",
        report: "https://github.com/image-rs/inflate/issues/17",
        target: Target {
            entry: Bytes(|bytes| _ = inflate::InflateStream::new().update(bytes)),
            place: Line("inflate-0.1.1/src/lib.rs", 233),
        },
        witness: b"\xdd\xff\xff*M\x94ffffffff",
    },
    Bug {
        name: "jaq-core",
        report: "https://github.com/01mf02/jaq/issues/266",
        target: Target {
            entry: Text(|text| _ = jaq_core::load::Lexer::new(text).lex()),
            place: Line("jaq-core-2.1.0/src/load/lex.rs", 230),
        },
        witness: br#""\udfff""#,
    },
    Bug {
        name: "json",
        report: "https://github.com/maciejhirsz/json-rust/issues/36",
        target: Target {
            entry: Text(|text| _ = json::parse(text)),
            place: Line("json-0.7.4/src/parser.rs", 214),
        },
        witness: b"18446744073709551616",
    },
    Bug {
        name: "libflate",
        report: "https://github.com/sile/libflate/issues/64",
        target: Target {
            entry: Bytes(|bytes| {
                _ = io::copy(&mut libflate::deflate::Decoder::new(bytes), &mut io::sink())
            }),
            place: Line("libflate-1.1.1/src/huffman.rs", 124),
        },
        witness: b"\x04\x04\x04\x05:\x1az*\xfc\x06\x01\x90\x01\x06\x01",
    },
    Bug {
        name: "nmea0183",
        report: "https://github.com/nsforth/nmea0183/issues/1",
        target: Target {
            entry: Bytes(|bytes| nmea0183::Parser::new().parse_from_bytes(bytes).for_each(drop)),
            place: Line("nmea0183-0.2.1/src/lib.rs", 355),
        },
        witness:
            b"$01234567890123456789012345678901234567890123456789012345678901234567890123456789",
    },
    Bug {
        name: "num-bigint",
        report: "https://github.com/rust-num/num/issues/268",
        target: Target {
            entry: Text(|text| _ = text.parse::<num_bigint::BigUint>()),
            place: Line("num-bigint-0.1.36/src/biguint.rs", 245),
        },
        witness: b"1+1",
    },
    Bug {
        name: "pcapng",
        report: "https://github.com/richo/pcapng-rs/issues/6",
        target: Target {
            entry: Bytes(|bytes| _ = pcapng::block::parse_block(bytes)),
            place: Line("pcapng-1.0.0/src/block.rs", 84),
        },
        witness: &[0; 8],
    },
    Bug {
        name: "pulldown-cmark",
        report: "https://github.com/pulldown-cmark/pulldown-cmark/issues/921",
        target: Target {
            entry: Text(|text| {
                use pulldown_cmark::{Options, Parser};
                let options = Options::ENABLE_TASKLISTS | Options::ENABLE_HEADING_ATTRIBUTES;
                Parser::new_ext(text, options).for_each(drop);
            }),
            place: Line("pulldown-cmark-0.11.0/src/firstpass.rs", 1965),
        },
        witness: b"- [x]\t\t\n\\\n-",
    },
    Bug {
        name: "quick-xml",
        report: "https://github.com/tafia/quick-xml/issues/101",
        target: Target {
            entry: Bytes(|bytes| {
                use quick_xml::events::Event;
                let (mut reader, mut buffer) =
                    (quick_xml::reader::Reader::from_reader(bytes), Vec::new());
                loop {
                    match reader.read_event(&mut buffer) {
                        Ok(Event::Text(text)) => _ = text.unescaped(),
                        Ok(Event::Eof) | Err(_) => break,
                        Ok(_) => {}
                    }
                }
            }),
            place: Line("quick-xml-0.10.0/src/escape.rs", 166),
        },
        witness: b"&#9999999999;",
    },
    Bug {
        name: "regex-syntax",
        report: "https://github.com/rust-lang/regex/issues/555",
        target: Target {
            entry: Text(|text| _ = regex_syntax::Parser::new().parse(text)),
            place: Line("regex-syntax-0.6.5/src/hir/translate.rs", 339),
        },
        witness: b"(?m){1,1}",
    },
    Bug {
        name: "rust-ini",
        report: "https://github.com/zonyitoo/rust-ini/issues/75",
        target: Target {
            entry: Text(|text| _ = ini::Ini::load_from_str(text)),
            place: Line("rust-ini-0.13.0/src/ini.rs", 822),
        },
        witness: br"k=\xdfff",
    },
    Bug {
        name: "rust_decimal",
        report: "https://github.com/paupino/rust-decimal/issues/697",
        target: Target {
            entry: Text(|text| _ = rust_decimal::Decimal::from_scientific(text)),
            place: Line("rust_decimal-1.36.0/src/decimal.rs", 586),
        },
        witness: b"0.1e-4294967295",
    },
    Bug {
        name: "semver",
        report: "https://github.com/dtolnay/semver/issues/227",
        target: Target {
            entry: Text(|text| _ = semver::VersionReq::parse(text)),
            place: Line("semver-parser-0.10.3/src/range.rs", 481),
        },
        witness: b"80000000000000000000",
    },
    Bug {
        name: "simple_asn1",
        report: "https://github.com/acw/simple_asn1/issues/27",
        target: Target {
            entry: Bytes(|bytes| _ = simple_asn1::from_der(bytes)),
            place: Line("simple_asn1-0.6.0/src/lib.rs", 508),
        },
        witness: b"\x17\x0d0\x8000000000000",
    },
    Bug {
        name: "tinytemplate",
        report: "https://github.com/bheisler/TinyTemplate/issues/22",
        target: Target {
            entry: Text(|text| _ = tinytemplate::TinyTemplate::new().add_template("page", text)),
            place: Line("tinytemplate-1.2.1/src/compiler.rs", 59),
        },
        witness: b"{#}",
    },
    Bug {
        name: "ubyte",
        report: "https://github.com/SergioBenitez/ubyte/issues/5",
        target: Target {
            entry: Text(|text| _ = text.parse::<ubyte::ByteUnit>()),
            place: Std("core/src/num/mod.rs"),
        },
        witness: b"0.00000000000000000000kb",
    },
    Bug {
        name: "url",
        report: "https://github.com/servo/rust-url/issues/656",
        target: Target {
            entry: Text(|text| {
                if let Ok(mut url) = url::Url::parse(text)
                    && let Ok(mut segments) = url.path_segments_mut()
                {
                    segments.pop_if_empty();
                }
            }),
            place: Line("url-2.2.0/src/path_segments.rs", 126),
        },
        witness: b"m://",
    },
    Bug {
        name: "uuid",
        report: "https://github.com/uuid-rs/uuid/pull/81",
        target: Target {
            entry: Text(|text| _ = uuid::Uuid::parse_str(text)),
            place: Line("uuid-0.2.2/src/lib.rs", 496),
        },
        witness: b"01234567-0123456789abcdef0123456789a",
    },
    Bug {
        name: "version-compare",
        report: "https://github.com/timvisee/version-compare/issues/26",
        target: Target {
            entry: Text(|text| _ = version_compare::Version::from(text)),
            place: Line("version-compare-0.1.0/src/version.rs", 347),
        },
        witness: b"9999999999a",
    },
];
