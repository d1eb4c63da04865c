//! The column types that both databases share.

use anyhow::bail;

use crate::clock::Timestamp;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Integer(i64),
    Text(String),
    Bytes(Vec<u8>),
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<Option<i64>> for Value {
    fn from(number: Option<i64>) -> Self {
        number.map_or(Self::Null, Self::Integer)
    }
}

impl From<Timestamp> for Value {
    fn from(time: Timestamp) -> Self {
        Self::Integer(time.0)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<&[u8]> for Value {
    fn from(bytes: &[u8]) -> Self {
        Self::Bytes(bytes.to_vec())
    }
}

/// A row's columns, taken from left to right.
pub struct Row(std::vec::IntoIter<Value>);

impl Row {
    pub fn new(columns: Vec<Value>) -> Self {
        Self(columns.into_iter())
    }

    pub fn optional_integer(&mut self) -> anyhow::Result<Option<i64>> {
        match self.0.next() {
            Some(Value::Integer(number)) => Ok(Some(number)),
            Some(Value::Null) => Ok(None),
            _ => bail!("a column is not an integer"),
        }
    }

    pub fn integer(&mut self) -> anyhow::Result<i64> {
        let Some(number) = self.optional_integer()? else { bail!("a column is null") };
        Ok(number)
    }

    pub fn time(&mut self) -> anyhow::Result<Timestamp> {
        self.integer().map(Timestamp)
    }

    pub fn text(&mut self) -> anyhow::Result<String> {
        let Some(Value::Text(text)) = self.0.next() else { bail!("a column is not text") };
        Ok(text)
    }

    pub fn bytes(&mut self) -> anyhow::Result<Vec<u8>> {
        let Some(Value::Bytes(bytes)) = self.0.next() else { bail!("a column is not binary") };
        Ok(bytes)
    }
}
