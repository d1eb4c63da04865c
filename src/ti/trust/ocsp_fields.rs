//! The parts of an OCSP answer that OpenSSL's bindings do not reach. Nothing here is checked for its signature.

use anyhow::Context;
use openssl::asn1::Asn1Object;
use openssl::bn::BigNum;
use openssl::hash::MessageDigest;
use openssl::x509::X509;
use x509_parser::asn1_rs::{Any, Class, FromDer, Oid, Tag};

/// Common PKI's statement of which certificate the CA has issued under a serial number.
const CERT_HASH: &str = "1.3.36.8.3.13";

pub struct Fields<'a> {
    /// The `SingleResponse`s.
    answers: Vec<Element<'a>>,
    pub certificates: Vec<X509>,
}

impl<'a> Fields<'a> {
    pub fn of(response: &'a [u8]) -> Option<Self> {
        let bytes = Element::first_of(response)?.tagged(0)?.child(0)?.child(1)?;
        let basic = Element::first_of(bytes.any.data)?;
        // The only plain sequence in `ResponseData`.
        let answers = basic.child(0)?.children().find(|field| field.is(Class::Universal, Tag::Sequence))?;
        let certificates = basic.tagged(0).and_then(|wrapped| wrapped.child(0));
        let certificates = certificates.iter().flat_map(Element::children).filter_map(|it| X509::from_der(it.der).ok());
        Some(Self { answers: answers.children().collect(), certificates: certificates.collect() })
    }

    /// Whether each `certHash` that is given for this serial number is this certificate's.
    pub fn hashes_fit(&self, subject: &X509) -> anyhow::Result<bool> {
        let serial = subject.serial_number().to_bn()?;
        let is_about_it = |answer: &&Element<'_>| {
            let named = answer.child(0).and_then(|id| id.child(3));
            named.is_some_and(|named| BigNum::from_slice(named.any.data).is_ok_and(|named| named == serial))
        };
        // The status, which is the second field, may bear the same tag as the extensions.
        let wrapped = self.answers.iter().filter(is_about_it).flat_map(|answer| answer.children().skip(3));
        let lists = wrapped.filter(|field| field.is(Class::ContextSpecific, Tag(1))).filter_map(|field| field.child(0));
        for extension in lists.flat_map(|list| list.children()) {
            if extension.child(0).and_then(|id| id.oid()).as_deref() == Some(CERT_HASH) {
                let (algorithm, hash) = cert_hash(&extension).context("the answer's certHash is unreadable")?;
                if *subject.digest(algorithm)? != *hash {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}

fn cert_hash<'a>(extension: &Element<'a>) -> Option<(MessageDigest, &'a [u8])> {
    let value = Element::first_of(extension.children().last()?.any.data)?;
    let algorithm = Asn1Object::from_str(&value.child(0)?.child(0)?.oid()?).ok()?;
    Some((MessageDigest::from_nid(algorithm.nid())?, value.child(1)?.any.data))
}

struct Element<'a> {
    any: Any<'a>,
    /// With its tag and length.
    der: &'a [u8],
}

impl<'a> Element<'a> {
    fn first_of(bytes: &'a [u8]) -> Option<Self> {
        let (rest, any) = Any::from_der(bytes).ok()?;
        Some(Self { any, der: bytes.get(..bytes.len() - rest.len())? })
    }

    fn children(&self) -> impl Iterator<Item = Element<'a>> + use<'a> {
        let mut rest = self.any.data;
        std::iter::from_fn(move || Self::first_of(rest).inspect(|child| rest = &rest[child.der.len()..]))
    }

    fn child(&self, index: usize) -> Option<Self> {
        self.children().nth(index)
    }

    fn tagged(&self, number: u32) -> Option<Self> {
        self.children().find(|child| child.is(Class::ContextSpecific, Tag(number)))
    }

    fn is(&self, class: Class, tag: Tag) -> bool {
        (self.any.class(), self.any.tag()) == (class, tag)
    }

    fn oid(&self) -> Option<String> {
        Oid::from_der(self.der).ok().map(|(_, oid)| oid.to_id_string())
    }
}
