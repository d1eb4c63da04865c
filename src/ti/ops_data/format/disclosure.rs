//! The self-disclosure, after `ProductInformation.xsd` 1.1.0.

use quick_xml::escape::escape;
use serde::{Deserialize, Serialize};

use crate::clock::Timestamp;

const VERSION: &str = concat!(
    env!("CARGO_PKG_VERSION_MAJOR"),
    ".",
    env!("CARGO_PKG_VERSION_MINOR"),
    ".",
    env!("CARGO_PKG_VERSION_PATCH")
);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "UPPERCASE")]
#[value(rename_all = "UPPER")]
pub enum ProductType {
    /// The profile classic
    Pdt64,
    /// The profile epa
    Pdt80,
    /// The profile pro
    Pdt83,
}

impl ProductType {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pdt64 => "PDT64",
            Self::Pdt80 => "PDT80",
            Self::Pdt83 => "PDT83",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        clap::ValueEnum::from_str(name, false).ok()
    }
}

/// The product as gematik has approved it.
#[derive(Clone)]
pub struct Product {
    pub type_version: String,
    pub vendor_id: String,
    pub code: String,
    /// Ours, if the vendor has none of its own.
    pub version: Option<String>,
    pub vendor_name: String,
    pub name: String,
}

impl Product {
    pub fn disclosure(&self, kind: ProductType, now: Timestamp) -> String {
        let (date, kind, version) = (now.iso_8601(), kind.name(), self.version.as_deref().unwrap_or(VERSION));
        let [type_version, vendor_id, code, version, vendor_name, name] =
            [&self.type_version, &self.vendor_id, &self.code, version, &self.vendor_name, &self.name].map(escape);
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<ProductInformation xmlns="http://ws.gematik.de/int/version/ProductInformation/v1.1">
  <InformationDate>{date}</InformationDate>
  <ProductTypeInformation>
    <ProductType>{kind}</ProductType>
    <ProductTypeVersion>{type_version}</ProductTypeVersion>
  </ProductTypeInformation>
  <ProductIdentification>
    <ProductVendorID>{vendor_id}</ProductVendorID>
    <ProductCode>{code}</ProductCode>
    <ProductVersion>
      <Central>{version}</Central>
    </ProductVersion>
  </ProductIdentification>
  <ProductMiscellaneous>
    <ProductVendorName>{vendor_name}</ProductVendorName>
    <ProductName>{name}</ProductName>
  </ProductMiscellaneous>
</ProductInformation>
"#
        )
    }
}
