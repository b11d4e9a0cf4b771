"""Headings of trend tables, as meters' programs write them and as others might."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix.readers.logged.headings import understand, understand_all

# Each with its quantity, phase, order, statistic and unit; a dash is none.
KNOWN = """
U L1 avg [V]                                | voltage_rms A - avg V
U L31 max [kV]                              | voltage_rms CA - max kV
U N-PE min [V]                              | voltage_rms N - min V
I *L2 avg [A]                               | current_rms B - avg A
I *N avg [A]                                | current_rms N - avg A
U2/U1 Σ avg [%]                             | voltage_unbalance - - avg %
U0/U1 Σ avg [%]                             | voltage_zero_sequence - - avg %
U H 10 L1 min [V]                           | voltage_harmonic A 10 min V
U IH 3 L2 avg [V]                           | voltage_interharmonic B 3 avg V
Q1 L3 avg [kvar]                            | reactive_power C - avg kvar
Q1 Σ avg [kvar]                             | reactive_power - - avg kvar
S L1 avg [kVA]                              | apparent_power A - avg kVA
'Plt_U12'                                   | plt AB - avg -
'Unbalance_-_Current_(_Neg./Pos.)_[%]'      | current_unbalance - - avg %
'H5_UL1_[%]'                                | voltage_harmonic A 5 avg %
'THD12_[%]'                                 | voltage_thd AB - avg %
'I_Neutral_max_[A]'                         | current_rms N - max A
har05V1_Avg [V]                             | voltage_harmonic A 5 avg V
thdVNPE_Avg [%]                             | voltage_thd N - avg %
THD de intensidad A alta (%)                | current_thd A - max %
V1 10m Harm 5                               | voltage_harmonic A 5 avg -
Vrms ph-n BN Avg                            | voltage_rms B - avg -
Vrms ph-ph CA Max                           | voltage_rms CA - max -
Current A Avg                               | current_rms A - avg -
Cos Phi Total Avg                           | displacement_factor - - avg -
THD A BN Avg                                | current_thd B - avg -
THD A AN Avg                                | current_thd A - avg -
THD V AN Avg                                | voltage_thd A - avg -
THD V L1N Priem                             | voltage_thd A - avg -
Harmonické kmity napätia2 L1N Min           | voltage_harmonic A 2 min -
Volts Harmonics3 AN Avg                     | voltage_harmonic A 3 avg -
Amps Harmonics12 B Avg                      | current_harmonic B 12 avg -
Unbalance Vn Avg                            | voltage_unbalance - - avg -
Unbalance Vz Avg                            | voltage_zero_sequence - - avg -
Unbalance An Avg                            | current_unbalance - - avg -
Vthd_AN_avg                                 | voltage_thd A - avg -
Irms_A_avg                                  | current_rms A - avg -
PowerP_Total_avg                            | active_power - - avg -
U12_thd-f_AVG                               | voltage_thd AB - avg -
U1_thd-r_AVG                                | voltage_thd_of_rms A - avg -
Ufnd1_Avg[V]                                | voltage_harmonic A 1 avg V
U2(5)_INST[%]                               | voltage_harmonic B 5 avg %
I1(Med) [A]                                 | current_rms A - avg A
THD U12(Max)                                | voltage_thd AB - max -
Plt1(Med)                                   | plt A - avg -
I1 a5(Max) [%]                              | current_harmonic A 5 max %
U3 h3(Avg) [%]                              | voltage_harmonic C 3 avg %
L-N RMS 10-Cycle Avg(V)                     | voltage_rms - - avg V
L1-N RMS 10-Cycle Avg(V)                    | voltage_rms A - avg V
L1-L2 RMS Avg(V)                            | voltage_rms AB - avg V
THD-V L1 Avg(%)                             | voltage_thd A - avg %
TDD-A L1 Max(%)                             | current_tdd A - max %
P(st) L1 Avg                                | pst A - avg -
A1 rms [A]                                  | current_rms A - avg A
A2 H5 [% f]                                 | current_harmonic B 5 avg %
V1 rms MIN 1/2 période [V]                  | voltage_rms A - min V
V1 THDr [% r]                               | voltage_thd_of_rms A - avg %
V3 H0 [V]                                   | voltage_dc C - avg V
Vunb (u2) [%]                               | voltage_unbalance - - avg %
Aunb (u2) [%]                               | current_unbalance - - avg %
u2 [%]                                      | voltage_unbalance - - avg %
Spannung L1-N Mittelwert [V]                | voltage_rms A - avg V
Spannungsunsymmetrie [%]                    | voltage_unbalance - - avg %
5. Oberschwingung U L2 [%]                  | voltage_harmonic B 5 avg %
Harmonics U 3 L1 [V]                        | voltage_harmonic A 3 avg V
3rd Harmonic Voltage Phase B (%)            | voltage_harmonic B 3 avg %
Voltage harmonic L1 order 23 (%)            | voltage_harmonic A 23 avg %
Voltage L3 H23 (% of fundamental)           | voltage_harmonic C 23 avg %
Wirkleistung Summe [kW]                     | active_power - - avg kW
Voltage (A)                                 | voltage_rms A - avg -
Voltage A-B (V)                             | voltage_rms AB - avg V
Voltage A-N (V)                             | voltage_rms A - avg V
Current Phase A (A)                         | current_rms A - avg A
Current (A)                                 | current_rms - - avg A
Van Avg                                     | voltage_rms A - avg -
Vln b                                       | voltage_rms B - avg -
Vll ca                                      | voltage_rms CA - avg -
Ia_A                                        | current_rms A - avg A
Ib_A                                        | current_rms B - avg A
Va_THD_pct                                  | voltage_thd A - avg %
Ub_H11_V                                    | voltage_harmonic B 11 avg V
AVrmsAvg                                    | voltage_rms A - avg -
BVThdAvg                                    | voltage_thd B - avg -
CIrmsAvg                                    | current_rms C - avg -
Tensión fase S (V)                          | voltage_rms B - avg V
Flicker Pst L2                              | pst B - avg -
Long-term flicker L3                        | plt C - avg -
Frequency 10s [Hz]                          | frequency - - avg Hz
kW total                                    | active_power - - avg kW
kVAb                                        | apparent_power B - avg kVA
Power Factor L1                             | power_factor A - avg -
Напряжение фаза A, В                        | voltage_rms A - avg V
A相电压5次谐波含有率(%)                       | voltage_harmonic A 5 avg %
U L1 / V                                    | voltage_rms A - avg V
U1-2 avg [V]                                | voltage_rms AB - avg V
V3V1                                        | voltage_rms CA - avg -
H3 U L2-3 [%]                               | voltage_harmonic BC 3 avg %
u-(Med) [%]                                 | voltage_unbalance - - avg %
IH5_L1 [%]                                  | current_harmonic A 5 avg %
Negative sequence ratio U [%]               | voltage_unbalance - - avg %
THD U1 Höchstwert [%]                       | voltage_thd A - max %
THD U1 Hi                                   | voltage_thd A - max -
Langzeitflicker L2                          | plt B - avg -
Tension simple V1 moy. (V)                  | voltage_rms A - avg V
Tension composée U12 (V)                    | voltage_rms AB - avg V
Taux de distorsion V3 (%)                   | voltage_thd C - avg %
Flicker de longue durée L1                  | plt A - avg -
TDH I1 (%)                                  | current_thd A - avg %
Desequilibrio Kd V (%)                      | voltage_unbalance - - avg %
Asimetría Ka V (%)                          | voltage_zero_sequence - - avg %
KUA, %                                      | voltage_thd A - avg %
KUAB(5), %                                  | voltage_harmonic AB 5 avg %
KIС(7), %                                   | current_harmonic C 7 avg %
K2U, %                                      | voltage_unbalance - - avg %
K0U, %                                      | voltage_zero_sequence - - avg %
Uав, кВ                                     | voltage_rms AB - avg kV
PA, кВт                                     | active_power A - avg kW
Напряжение фазы В наибольшее, кВ            | voltage_rms B - max kV
Ток фазы С, А                               | current_rms C - avg A
Коэффициент искажения напряжения фазы А, %  | voltage_thd A - avg %
5-я гармоника тока фазы В, %                | current_harmonic B 5 avg %
Кратковременная доза фликера фазы А         | pst A - avg -
Коэффициент несимметрии по нулевой последовательности, % | voltage_zero_sequence - - avg %
THD (V) L1                                  | voltage_thd A - avg -
THD(A) L2                                   | current_thd B - avg -
THD U L1 (V)                                | voltage_thd A - avg V
Voltage effective L2-L1 (avg)               | voltage_rms AB - avg -
Außenleiterspannung L12                     | voltage_rms AB - avg -
Voltage Harmonic 5 L1 (10 min avg)          | voltage_harmonic A 5 avg -
U1 1min avg [V]                             | voltage_rms A - avg V
A VThd Avg %FND                             | voltage_thd A - avg %
HI5 L1                                      | current_harmonic A 5 avg -
U-/U+ [%]                                   | voltage_unbalance - - avg %
Voltage harmonic distortion L1              | voltage_thd A - avg -
Voltage harmonic distortion 3 L1            | voltage_harmonic A 3 avg -
voltage_thd B                               | voltage_thd B - avg -
"""
OTHERS = """
Voltage flicker L1 | U+ [V] | V1 10 | Harmonic power H5 L1
U1 Σ avg [V] | U2 Σ avg [V] | Current Phi AN Avg | Vunb (IEEE 112)
'PF_total'_abs | U L1 peak [V] | U L1 95% [V] | Underdeviation U L1 [%]
H5 angle L1 [deg] | THD odd L1 [%] | Pst limit | Energy [kWh]
Temperature | Pinst L1 | Battery voltage [V] | U L1 [%]
Demand current A | bus | P1 L1 [W] | U L1 H5 phase [°]
Harmonic power H5 L1 [W] | U L1 H5 phase | U- [V] | Voltage dips L1
THD U1 Spitze [%] | THD U1 pico | THD U1 median | Отклонение напряжения фазы А, %
Pst (1min) L1
Va H5 Ang | Vb H5 Phase | kU [%] | Distortion power L1 | Distortion power factor
Harmonics U L1 2-25 [%] | THD U L1 p95 [%] | U L1 5.5 harmonic
"""


def described(meaning):
    fields = meaning and (meaning.quantity, meaning.phase, meaning.order, meaning.statistic, meaning.unit)
    return fields and " ".join(str(each or "-") for each in fields)


def test_known_headings():
    cases = dict(map(str.strip, line.split("|")) for line in KNOWN.strip().splitlines())
    found = {heading: described(understand(heading).meaning) for heading in cases}
    assert {heading: each for heading, each in found.items() if each != cases[heading]} == {}


def test_other_quantities_are_not_taken_for_known_ones():
    headings = [each.strip() for each in OTHERS.strip().replace("\n", "|").split("|")]
    assert {each: described(found) for each in headings if (found := understand(each).meaning)} == {}


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        (["VR avg", "VY avg", "VB avg"], ["A", "B", "C"]),
        (["Current THD (A)", "Current THD (B)"], ["A", "B"]),
        (["BAY.PM2\nV1 avg", "BAY.PM2\nV3 avg"], ["A", "C"]),
        (["Trafo 2: U L1 [V]", "Trafo 2: U L3 [V]"], ["A", "C"]),
        (["Hillside U L1 [V]", "Hillside U L2 [V]"], ["A", "B"]),
        (["Feeder 3 - U1 [V]", "Feeder 3 - U2 [V]"], ["A", "B"]),
    ],
)
def test_headings_explain_each_other(headings, expected):
    assert [each.meaning and each.meaning.phase for each in understand_all(headings)] == expected


@given(
    st.sampled_from([("U", "voltage"), ("Voltage", "voltage"), ("I", "current"), ("Strom", "current")]),
    st.sampled_from([("L1", "A"), ("L2N", "B"), ("L3-N", "C"), ("Phase B", "B"), ("CN", "C"), ("A", "A")]),
    st.sampled_from(["H{}", "H{:02}", "Harm {}", "harmonic{}", "H_{}"]),
    st.integers(1, 50),
    st.sampled_from([("Avg", "avg"), ("mean", "avg"), ("MAX", "max"), ("Min", "min")]),
    st.sampled_from(" _-."),
    st.permutations(range(4)),
)
def test_parts_may_stand_in_any_order(side, phase, form, order, statistic, mark, places):
    parts = [side[0], phase[0], form.format(order), statistic[0]]
    heading = mark.join(parts[at] for at in places) + " [%]"
    assert described(understand(heading).meaning) == f"{side[1]}_harmonic {phase[1]} {order} {statistic[1]} %"


@given(st.text("UVIHLaPQS012 _/-()[]%Σ", max_size=16))
def test_any_text_is_understood_or_not(heading):
    meaning = understand(heading).meaning
    assert meaning is None or (meaning.order is not None) == meaning.measure.endswith("harmonic")
