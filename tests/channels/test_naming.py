import pytest

from harmonix.channels.naming import classify, describe_headings
from harmonix.recording import Channel


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        ("Va,Vb,Vc,Ia,In", "vA vB vC cA cN"),
        ("V_a,I_A,I_B,I_C", "vA cA cB cC"),
        ("UL1,UL2,UL3,IL1,U L1-L2,UL3-N", "vA vB vC cA vAB vC"),
        ("U1,U2,U3,U4,U12,U21,U31", "vA vB vC v vAB vAB vCA"),
        ("HV VR,HV VS,HV VT,HV VN", "vA vB vC vN"),
        ("VR,VY,VB,IR,IY,IB", "vA vB vC cA cB cC"),
        ("Iu,Iv,Iw", "cA cB cC"),
        ("LINE ULA,LINE ULB,LINE ULC,LINE UN", "vA vB vC vN"),
        ("Vab,Vbc,Vca,Van,V A-B", "vAB vBC vCA vA vAB"),
        ("Voltage A,Voltage B,Voltage C,Phase B Current,Neutral current", "vA vB vC cB cN"),
        ("Spannung L1,Strom L2,Tensão fase C", "vA cB vC"),
        ("A相电压,B相电流,零序电流,220kV母线I_Uc", "vA cB cN vC"),
        ("Uа,Iв,Ток фазы С,Напряжение АВ,3U0", "vA cB cC v vN"),
        ("2-VGERA,3-VGERB,4-VGERC,6-IGERAN", "vA vB vC o"),
        ("Ia_A,Va_V,Vb_kV", "cA vA vB"),
        ("I(A),I(B),I(C)", "cA cB cC"),
        ("Iва,Iвв,Iвс,Uab,Ubc", "cA cB cC vAB vBC"),
        # None of these names a phase.
        ("L3 V_1 Mag (kV),L3 I_0 Mag (kA)", "v c"),
        ("I0,I1,I2", "cN c c"),
        ("Vs,Ir,Vac,Idc,Vin,Vout,V in,Voltage in", "v c v c v v v v"),
        ("Channel A (V),Channel B (V),Channel C (V),CH1 (V),CH2 (V),CH3 (V)", "v v v v v v"),
        ("Current (A),CB closed (V),Bus A voltage,Current A", "c v v c"),
        ("Va angle,Ia (deg),Vibration,Index,Power,THD V,VA (DEG)", "o o o o o o o"),
    ],
)
def test_quantity_and_phase_from_names(headings, expected):
    channels = describe_headings(headings.split(","))
    assert " ".join(each.quantity[0] + (each.phase or "") for each in channels) == expected


def test_the_unit_and_the_phase_field_come_before_the_name():
    channels = classify(
        [
            Channel(name="Va", unit="kA", phase="B"),
            Channel(name="Uab", unit="кВ", phase="A"),
            Channel(name="Ib", unit="ampere", phase="1"),
            Channel(name="x", unit="volt", phase="L3"),
            Channel(name="Ia", unit="Hz", phase="A"),
        ]
    )
    assert [(each.quantity, each.phase) for each in channels] == [
        ("current", "B"),
        ("voltage", "AB"),
        ("current", "B"),
        ("voltage", "C"),
        ("other", None),
    ]
