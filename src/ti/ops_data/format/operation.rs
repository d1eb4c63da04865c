//! The steps of gematik's use cases, and their names in gemSpec_Perf and gemSpec_TI-M_ePA.

use super::disclosure::ProductType;

/// Stored by its number, so add new ones at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    CardRedirect,
    CardProof,
    KimMail,
    KimProof,
    CreateAccount,
    AdminLogin,
    CreateService,
    ListDomain,
    LoginTypes,
    SsoRedirect,
    SsoCallback,
    Login,
    OpenIdToken,
    OpenIdUserInfo,
    UserSearch,
    InviteWithin,
    EventWithin,
    CreateRelease,
    InviteSent,
    InviteReceived,
    EventSent,
    EventReceived,
}

/// In the order of the enum: the names after `TIM.UC_` for `classic` and for `epa`.
const NAMES: [(Operation, Option<&str>, Option<&str>); Operation::COUNT] = [
    (Operation::CardRedirect, Some("10103_01"), Some("10103-02a_01")),
    (Operation::CardProof, Some("10103_02"), Some("10103-02a_02")),
    (Operation::KimMail, Some("10103_01"), Some("10103-02b_01")),
    (Operation::KimProof, Some("10103_02"), Some("10103-02b_02")),
    (Operation::CreateAccount, Some("10103_03"), Some("10103-02_03")),
    (Operation::AdminLogin, Some("10060_01"), Some("10060-02_01")),
    (Operation::CreateService, Some("10060_02"), Some("10060-02_02")),
    (Operation::ListDomain, Some("10060_03"), None),
    (Operation::LoginTypes, Some("10057_01"), Some("10234_01")),
    (Operation::SsoRedirect, None, Some("10234_02")),
    (Operation::SsoCallback, None, Some("10234_03")),
    (Operation::Login, Some("10057_02"), Some("10234_04")),
    (Operation::OpenIdToken, Some("10057_03"), Some("10036-01_01")),
    (Operation::OpenIdUserInfo, None, Some("10036-01_02")),
    (Operation::UserSearch, Some("10104_01"), None),
    (Operation::InviteWithin, Some("10104_02"), Some("10063-01_01")),
    (Operation::EventWithin, Some("10063_01"), Some("10063-01_01")),
    (Operation::CreateRelease, Some("10061_01"), None),
    (Operation::InviteSent, Some("10061_02"), Some("10061-02_01")),
    (Operation::InviteReceived, Some("10061_03"), Some("10061-02_02")),
    (Operation::EventSent, Some("10062_01"), Some("10062-02_01")),
    (Operation::EventReceived, Some("10062_02"), Some("10062-02_02")),
];

impl Operation {
    pub const COUNT: usize = 22;
    pub const PREFIX: &str = "TIM.UC_";

    pub fn all() -> impl Iterator<Item = Self> {
        NAMES.iter().map(|(operation, ..)| *operation)
    }

    pub fn numbered(number: u8) -> Option<Self> {
        NAMES.get(usize::from(number)).map(|(operation, ..)| *operation)
    }

    /// `None` if this product type does not report the step.
    pub fn name(self, product: ProductType) -> Option<&'static str> {
        let (_, classic, epa) = NAMES[self as usize];
        if product == ProductType::Pdt80 { epa } else { classic }
    }

    /// The daily inventory knows invites under a later revision than the table of raw data does.
    pub fn inventory_key(self) -> Option<String> {
        let name = self.name(ProductType::Pdt80)?;
        Some(format!("{}{}", Self::PREFIX, name.replace("10061-02", "10061-03")))
    }

    /// Whether only a user with an account can succeed in it.
    pub fn needs_account(self) -> bool {
        matches!(self, Self::Login | Self::OpenIdToken | Self::EventWithin | Self::InviteSent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_is_in_the_order_of_the_numbers() {
        assert!(Operation::all().all(|operation| Operation::numbered(operation as u8) == Some(operation)));
        assert_eq!(Operation::numbered(Operation::COUNT as u8), None);
    }
}
